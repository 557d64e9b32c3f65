"""A table of scenarios: its checks, and what a first pass over it finds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from solvjax.capital.allocation import smoothing as smooth
from solvjax.capital.measures import Measure
from solvjax.core.checks import Data, column, finite, listing, positive
from solvjax.core.errors import InputError
from solvjax.core.types import Floats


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


def checked_weights(weights: Data, size: int) -> np.ndarray:
    """Weights of zero or more, one for each scenario."""
    given = column(weights, "weights")
    given.refuse(given.values < 0, "negative values", "A weight is a probability, up to a common factor.")
    if given.values.size != size or np.count_nonzero(given.values) < 2:
        raise InputError(
            f"There are {size:,} scenarios and {given.values.size:,} weights. Give one each, two or more above zero."
        )
    return given.values


def checked_smoothing(smoothing: float | None, measure: Measure, size: float) -> float:
    """The user's half-width, or the automatic one."""
    if smoothing is None:
        return smooth.automatic_smoothing(measure, size)
    positive(smoothing, "smoothing")
    if not 0.05 <= smoothing <= 5:
        raise InputError(f"smoothing is {smoothing}, but must lie between 0.05 and 5: it is a half-width in log-odds.")
    return float(smoothing)


class Scan(NamedTuple):
    """Each scenario's total, each line's mean, and a function that gives each line's stand-alone capital."""

    totals: np.ndarray
    means: np.ndarray
    standalone: Callable[[], np.ndarray]
