"""The panels of each kind of result. Importing this package registers them."""

from solvjax.report.drawings import aggregation, inference, losses, returns, shock, usp

__all__ = ["aggregation", "inference", "losses", "returns", "shock", "usp"]
