"""The risk margin (Articles 37 to 39)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from solvjax.core.checks import finite
from solvjax.core.errors import InputError
from solvjax.regulation import annexes


def risk_margin(
    scr: float, run_off: Sequence[float], rates: float | Sequence[float] = 0.0, regime: str | int = "2020"
) -> float:
    r"""The Solvency II risk margin, by the cost-of-capital method (Articles 37 to 39).

    $$\mathrm{CoC} \sum_{t \ge 0} \frac{w_t \, \mathrm{SCR}_t}{(1 + r_{t+1})^{t+1}}$$

    Args:
        scr: Today's SCR.
        run_off: Each year's $\mathrm{SCR}_t$ as a share of today's, from $t = 0$.
        rates: Annual spot rates $r$, as fractions: one, or one for each year of ``run_off``.
        regime: ``2020``, with a cost of capital of 6% and $w_t = 1$; or ``2027``, with 4.75% and
            $w_t = \max(0.96^t, 0.5)$.

    Returns:
        The risk margin, in the SCR's units.

    Raises:
        InputError: If the regime is unknown, the rates do not match the run-off, or one is not between -1 and 1.

    Examples:
        >>> import solvjax as sj
        >>> round(sj.risk_margin(100, [1, 0.5]), 2), round(sj.risk_margin(100, [1, 0.5], regime="2027"), 2)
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
