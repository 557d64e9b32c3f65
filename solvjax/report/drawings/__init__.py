"""The panels of each kind of result. Importing this package registers them."""

from solvjax.report.drawings import (
    aggregation,
    devices,
    differences,
    inference,
    losses,
    reserves,
    returns,
    severity,
    shock,
    usp,
    year,
)

__all__ = [
    "aggregation",
    "devices",
    "differences",
    "inference",
    "losses",
    "reserves",
    "returns",
    "severity",
    "shock",
    "usp",
    "year",
]
