"""Capital and its gradient from scenarios ranked by their total, in NumPy or JAX.

Both are those of the sample, except that VaR's gradient is a local regression. All smoothing, there and in the
Hessian, is in the log-odds of the total's distribution function, where tails of every weight vary slowly. The kernels
are triangles, whose half-width is called ``smoothing``.
"""

from typing import NamedTuple

import numpy as np
from jax import lax
from scipy.special import expit, logit

from solvjax.capital.measures import Measure, TVaR, VaR
from solvjax.core.types import Floats
from solvjax.numerics.arrays import namespace


class Ranking(NamedTuple):
    """The largest totals in descending order, or all of them, with their probabilities and running sum."""

    totals: Floats
    chances: Floats
    beyond: Floats

    def ties(self) -> tuple[Floats, Floats]:
        """For each total, the probability of a larger one, and of one at least as large."""
        xp = namespace(self.totals)
        above = xp.concatenate([xp.zeros(1, self.totals.dtype), self.beyond[:-1]])
        falls = self.totals[1:] != self.totals[:-1]
        if xp is np and falls.all():
            return above, self.beyond
        at_first = xp.where(xp.append(True, falls), above, 0)
        at_last = xp.where(xp.append(falls, True), self.beyond, np.inf)
        if xp is np:
            return np.maximum.accumulate(at_first), np.minimum.accumulate(at_last[::-1])[::-1]
        return lax.cummax(at_first), lax.cummin(at_last, reverse=True)


def log_odds(survival: Floats) -> Floats:
    """The log-odds of not exceeding a total that is exceeded with this probability."""
    xp = namespace(survival)
    survival = xp.clip(survival, 1e-30, 1 - np.finfo(survival.dtype).eps)
    return xp.log((1 - survival) / survival)


def tail_count(measure: Measure, size: float) -> float:
    """How many of ``size`` equally likely scenarios lie in the tail that drives the measure."""
    level = getattr(measure, "level", 0.99)
    return float(size * min(level, 1 - level))


def automatic_smoothing(measure: Measure, size: float) -> float:
    """The half-width that balances bias and noise: it shrinks as the fifth root of the tail's count."""
    return min(2.0, 1.05 * (tail_count(measure, size) / 10_000) ** -0.2)


def triangles(places: Floats, centres: np.ndarray, width: float) -> Floats:
    """The height of each centre's kernel, a row each, at every place."""
    xp = namespace(places)
    return xp.maximum(1 - xp.abs(places - centres[:, None]) * (1 / width), 0)


def reach(measure: Measure, smoothing: float = 0.0) -> float:
    """The probability of the largest totals that the figures depend on."""
    if not isinstance(measure, VaR | TVaR):
        return 1.0
    return float(expit(smoothing * (2 if isinstance(measure, VaR) else 1) - logit(measure.level)))


def value(ranking: Ranking, measure: Measure) -> Floats:
    """The measure of the totals."""
    xp = namespace(ranking.totals)
    return xp.diff(measure.distort(xp.minimum(ranking.beyond, 1)), prepend=0.0) @ ranking.totals


def allocation(ranking: Ranking, measure: Measure, smoothing: float) -> Floats:
    """Weights that average the totals to the measure, and each line to its derivative. Ties share equally."""
    xp = namespace(ranking.totals)
    (above, through) = ranking.ties()
    if not isinstance(measure, VaR):
        share = measure.distort(xp.minimum(through, 1)) - measure.distort(xp.minimum(above, 1))
        return share * ranking.chances / xp.where(through > above, through - above, 1)
    gaps = ranking.totals - value(ranking, measure)
    near = triangles(log_odds((above + through) / 2), logit(np.array([measure.level])), smoothing / 2)[0]
    kernel = xp.where(gaps == 0, 1, near) * ranking.chances
    kernel = kernel / kernel.sum()
    centred = gaps - kernel @ gaps
    spread = kernel @ centred**2
    return kernel * (1 - centred * (kernel @ gaps) / xp.where(spread > 0, spread, 1))
