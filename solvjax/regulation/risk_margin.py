"""The risk margin (Articles 37 to 39)."""

from collections.abc import Sequence

import numpy as np

from solvjax.core.checks import finite
from solvjax.core.errors import InputError
from solvjax.regulation import annexes


def risk_margin(
    scr: float, run_off: Sequence[float], rates: float | Sequence[float] = 0.0, regime: str | int = "2020"
) -> float:
    """The cost of holding ``scr`` times ``run_off[t]`` in each year ``t``. ``rates`` are annual spot rates.

    >>> round(risk_margin(100, [1, 0.5]), 6), round(risk_margin(100, [1, 0.5], regime="2027"), 6)
    (9.0, 7.03)
    """
    rules = annexes.regime_named(regime)
    years = np.arange(len(run_off))
    finite(rates, "A rate")
    if np.shape(rates) not in ((), years.shape) or np.any(np.abs(rates) >= 1):
        raise InputError(
            f"Give one rate, or one for each of the {len(run_off)} years of run_off, as fractions such as 0.03."
        )
    weights = np.maximum(rules.taper**years, 0.5) / (1 + np.asarray(rates)) ** (years + 1)
    return float(rules.cost_of_capital * scr * weights @ np.asarray(run_off, dtype=float))
