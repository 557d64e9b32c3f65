"""The checks on a table of scenarios, its weights and its exposures."""

from collections.abc import Mapping, Sequence
from typing import cast

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from solvjax.core.checks import Data, column, finite, is_traced, listing
from solvjax.core.errors import InputError
from solvjax.core.types import Floats
from solvjax.runtime.compiling import as_float

Exposures = npt.ArrayLike | Mapping[str, float] | None
"""One for each line, in order or by name. None stands for ones."""


def _as_numbers(values: npt.ArrayLike) -> np.ndarray:
    return cast(np.ndarray, as_float(values) if is_traced(values) else np.asarray(values, dtype=float))


def check_shapes(scenarios: Floats, exposures: Floats) -> None:
    """Raise unless there is one exposure for each column."""
    if scenarios.ndim != 2 or len(scenarios) < 2 or not scenarios.shape[1]:
        raise InputError(
            f"The scenarios have shape {scenarios.shape}. Give several rows, one a scenario, with a column a line."
        )
    if exposures.shape != scenarios.shape[1:]:
        raise InputError(
            f"There are {scenarios.shape[1]} lines, but the exposures have shape {exposures.shape}. Give one for each "
            "line."
        )
    finite(exposures, "An exposure")


def refuse_missing(scenarios: Floats, lines: Sequence[str] | None = None) -> None:
    """Raise on cells that are missing or infinite."""
    cells = np.asarray(scenarios)
    if not np.isfinite(cells).all():
        places = [
            f"(position {row}, line {lines[line] if lines else line})"
            for row, line in np.argwhere(~np.isfinite(cells))[:1000]
        ]
        raise InputError(
            f"The scenarios have missing or infinite values at {listing(places, 4)}. Correct them, or remove those "
            "rows."
        )


def checked_weights(weights: Data, size: int) -> Floats:
    """Weights of zero or more, one for each scenario. Traced ones cannot be checked, so a bad one makes all NaN."""
    if is_traced(weights):
        traced = as_float(cast(Floats, weights))
        if traced.shape != (size,):
            raise InputError(f"There are {size:,} scenarios, but the weights have shape {traced.shape}. Give one each.")
        return traced * jnp.where((traced >= 0).all(), 1, np.nan)
    given = column(weights, "weights")
    given.refuse(given.values < 0, "negative values", "A weight is a probability, up to a common factor.")
    if given.values.size != size or np.count_nonzero(given.values) < 2:
        raise InputError(
            f"There are {size:,} scenarios and {given.values.size:,} weights. Give one each, two or more above zero."
        )
    return given.values


def in_line_order(exposures: Exposures, lines: Sequence[str]) -> np.ndarray:
    """Exposures as an array: ones by default, and matched by name if they have names."""
    if exposures is None:
        return np.ones(len(lines))
    labelled = dict(exposures.items()) if hasattr(exposures, "items") else {}
    # A pandas Series that is numbered is taken in its order.
    if isinstance(exposures, Mapping) or any(isinstance(key, str) for key in labelled):
        named = {str(name): value for name, value in labelled.items()}
        if named.keys() != set(lines):
            raise InputError(
                f"The exposures are for {listing(list(named))}, but the lines are {listing(lines)}. Give one for each "
                "line."
            )
        exposures = [named[name] for name in lines]
    try:
        values = _as_numbers(exposures).copy()
    except (TypeError, ValueError):
        raise InputError("The exposures must be numbers, one for each line.") from None
    check_shapes(np.empty((2, len(lines))), values)
    if not (is_traced(values) or values.any()):
        raise InputError("All the exposures are zero, where capital has no derivative. Give at least one that is not.")
    return values


def checked_scenarios(scenarios: npt.ArrayLike, lines: Sequence[str] | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """The table as an array, not copied if it is one of floats, and its lines' names."""
    try:
        cells = _as_numbers(scenarios)
    except (TypeError, ValueError):
        raise InputError("The scenarios must be numbers alone. Leave out any columns of dates or names.") from None
    check_shapes(cells, np.ones(cells.shape[1:]))
    names = tuple(map(str, getattr(scenarios, "columns", range(1, cells.shape[1] + 1)) if lines is None else lines))
    if len(names) != cells.shape[1] or len(set(names)) < len(names):
        raise InputError(f"The {cells.shape[1]} lines are named {listing(names)}. Give each one name of its own.")
    return cells, names
