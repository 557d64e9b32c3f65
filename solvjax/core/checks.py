"""Checks on users' arguments, with messages that name the cause and the remedy.

A message names an option between backticks, as Python spells it. The commands show their flag in its place.
"""

import operator
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union

import jax
import numpy as np
import numpy.typing as npt

from solvjax.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Labels: TypeAlias = Union[np.ndarray, "pd.Index", None]


def is_traced(*values: object) -> bool:
    """Whether any value is a placeholder of a JAX transformation, and so cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def listing(items: Union[Sequence[object], np.ndarray, "pd.Index"], most: int = 8) -> str:
    """The first few items, with a count of the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item) for item in items[:most]) + rest


class Column(NamedTuple):
    """A user's numbers, with the labels by which messages point to them."""

    name: str
    values: np.ndarray
    labels: Labels
    unit: str

    def places(self, marked: np.ndarray) -> str:
        """The marked entries in words, such as ``rows 3, 8``."""
        found = np.flatnonzero(marked)
        labels = found if self.labels is None else self.labels[found]
        return f"{self.unit}{'s' if len(found) > 1 else ''} {listing(labels)}"

    def without(self, marked: np.ndarray) -> "Column":
        """The other entries, under their old labels."""
        kept = np.flatnonzero(~marked)
        return self._replace(values=self.values[kept], labels=kept if self.labels is None else self.labels[kept])

    def refuse(self, marked: np.ndarray, fault: str, remedy: str) -> None:
        """Raise if any entry is marked."""
        if marked.any():
            raise InputError(f"The {self.name} have {fault} at {self.places(marked)}. {remedy}")

    def require_positive(self, zero_remedy: str = "Correct them.") -> None:
        """Raise on negative values and zeros."""
        self.refuse(
            self.values < 0,
            "negative values",
            "The model needs positive amounts. Correct them: leaving them out would raise every quantile.",
        )
        self.refuse(self.values == 0, "zeros", f"The model needs positive amounts. {zero_remedy}")


Data: TypeAlias = Union[Column, npt.ArrayLike, "pd.Series", "pd.DataFrame"]
"""One column of numbers, in any form that a user may have it."""


def _only_series(table: "pd.DataFrame", name: str) -> "pd.Series":
    if len(table.columns) != 1:
        raise InputError(f"The {name} have the columns {listing(table.columns)}. Pass one column of numbers.")
    return table.iloc[:, 0]


def column(data: Data, name: str, labels: Labels = None, unit: str = "position", allow_missing: bool = False) -> Column:
    """Finite numbers from a list, an array, or a pandas Series or one-column frame, whose index labels the rows."""
    if isinstance(data, Column):
        return data
    if is_traced(data):
        raise InputError(f"The {name} must be actual numbers: under jit, vmap or grad, use `estimate` for a fit.")
    if hasattr(data, "columns") and hasattr(data, "iloc"):
        data = _only_series(data, name)  # type: ignore[arg-type]
    index = getattr(data, "index", None)
    if index is not None and not callable(index):
        labels = index
        unit = index.name or "row"
        if isinstance(title := getattr(data, "name", None), str):
            name += f" in column {title!r}"
    try:
        raw = np.asarray(data)
    except ValueError:
        raise InputError(f"The {name} are nested lists of unequal length. Pass one column of numbers.") from None
    if raw.ndim != 1:
        raise InputError(f"The {name} have shape {raw.shape}. Pass one column of numbers.")
    if raw.size == 0:
        raise InputError(f"There are no {name}. Pass one column of numbers.")
    if raw.dtype.kind not in "fiu":
        are_times = raw.dtype.kind in "mM"
        numbers = [_number(cell) for cell in raw.astype(str if are_times else object)]
        text = np.array([number is None for number in numbers])
        Column(name, raw, labels, unit).refuse(text, "text in place of numbers", "Correct or remove those entries.")
        raw = np.array(numbers)
    checked = Column(name, raw.astype(float), labels, unit)
    if not allow_missing:
        missing = np.isnan(checked.values)
        if isinstance(data, np.ma.MaskedArray):
            missing |= np.ma.getmaskarray(data)
        checked.refuse(missing, "missing values", "Fill them in or remove those entries.")
    checked.refuse(np.isinf(checked.values), "infinite values", "Correct or remove those entries.")
    return checked


def checked_rows(data: Data) -> np.ndarray:
    """Finite numbers: one column of them, or a table with a row for each observation."""
    given: Any = data
    if np.ndim(given) != 2 or np.shape(given)[1] == 1:
        return column(given if np.ndim(given) < 2 or hasattr(given, "iloc") else np.ravel(given), "data").values
    table = np.asarray(data)
    return np.column_stack([column(own, f"data in column {number}").values for number, own in enumerate(table.T, 1)])


def _number(cell: object) -> float | None:
    """The cell's number, NaN if it is blank, and None if it holds something else."""
    if cell is None or str(cell) in ("", "<NA>"):
        return np.nan
    try:
        return None if isinstance(cell, bool | complex) else float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def probability(value: object, name: str, example: float = 0.995) -> None:
    """Raise unless ``value`` lies strictly between 0 and 1."""
    if not is_traced(value) and not np.all((np.asarray(value) > 0) & (np.asarray(value) < 1)):
        raise InputError(f"{name} is {value}, but must lie strictly between 0 and 1, for example {example}.")


def positive(value: object, name: str, or_zero: bool = False) -> None:
    """Raise unless ``value`` is finite and above zero, or zero if that is allowed."""
    if not is_traced(value):
        finite(value, name)
        if np.any(np.asarray(value) < 0 if or_zero else np.asarray(value) <= 0):
            raise InputError(f"{name} is {value}, but must be {'zero or more' if or_zero else 'above zero'}.")


def finite(value: object, name: str) -> None:
    """Raise unless ``value`` holds finite numbers."""
    if is_traced(value):
        return
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "fiu" or not np.isfinite(numbers).all():
        raise InputError(f"{name} is {value!r}, but must be a finite number.")


def whole(value: object, name: str, least: int, most: float = np.inf) -> int:
    """``value`` as an integer within its limits."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        number = operator.index(value)  # type: ignore[arg-type]
    except TypeError:
        raise InputError(f"{name} is {value!r}, but must be a whole number.") from None
    if not least <= number <= most:
        limits = f"at least {least:,}" if number < least else f"at most {int(most):,}"
        raise InputError(f"{name} is {number:,}, but must be {limits}.")
    return number


def choice(value: object, name: str, options: Collection[object]) -> None:
    """Raise unless ``value`` is one of ``options``."""
    if value not in options:
        raise InputError(f"{name} is {value!r}, but must be one of: {', '.join(map(str, options))}.")
