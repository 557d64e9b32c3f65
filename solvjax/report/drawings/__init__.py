"""The panels of each kind of result. Importing this package registers them."""

from solvjax.report.drawings import inference, losses, returns, usp

__all__ = ["inference", "losses", "returns", "usp"]
