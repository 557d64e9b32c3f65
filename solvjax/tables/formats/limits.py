"""The largest input that is read. Each limit is checked before the work that it guards."""

from solvjax.core.errors import InputError

LIMITS = {
    "bytes": 8_000_000_000,
    "rows": 50_000_000,
    "columns": 5000,
    "cells": 500_000_000,
    "bytes when unpacked": 500_000_000,
    "bytes of TOML": 50_000_000,
}
_REMEDIES = {
    "columns": "Put one observation in each row, and leave out the columns that are not needed.",
    "bytes when unpacked": "Save the one sheet as CSV or Parquet.",
    "bytes of TOML": "Check that this is the right file.",
}


def check(name: str, unit: str, count: int) -> None:
    """Raise if a file has more of something than is read."""
    if count > LIMITS[unit]:
        remedy = _REMEDIES.get(unit, "Leave out what is not needed, or pass an array in Python.")
        raise InputError(f"{name} has {count:,} {unit}, past the limit of {LIMITS[unit]:,}. {remedy}")


def check_table(name: str, rows: int, columns: int) -> None:
    """Raise if a table is too long, too wide or too large."""
    for unit, count in {"rows": rows, "columns": columns, "cells": rows * columns}.items():
        check(name, unit, count)
