"""Capital and its two derivatives from scenarios ranked by their total, in NumPy or JAX.

The value and the gradient are those of the sample, except that VaR's gradient is a local regression.
The sample's own Hessian is zero, so it is estimated as ``integral Cov[U | X] f(X) dg'(F(X))``. All the
smoothing is in the log-odds of ``F``, where tails of every weight vary slowly, with triangular
kernels whose half-width is called ``smoothing``.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from solvjax.capital.measures import Measure, TVaR, VaR
from solvjax.core.types import Floats
from solvjax.numerics.arrays import namespace

_ROWS_AT_ONCE = 4096


class Ranking(NamedTuple):
    """The largest totals in descending order, or all of them, with their probabilities and running sum."""

    totals: Floats
    chances: Floats
    beyond: Floats

    def ties(self) -> tuple[Floats, Floats]:
        """For each total, the probability of a larger one, and of one at least as large."""
        xp = namespace(self.totals)
        totals = self.totals
        if xp is np and (totals[1:] != totals[:-1]).all():
            return np.append(0, self.beyond[:-1]), self.beyond
        edges = xp.concatenate([xp.zeros(1, totals.dtype), self.beyond])
        larger, as_large = (xp.searchsorted(-totals, -totals, side=side) for side in ("left", "right"))
        return edges[larger], edges[as_large]


def _log_odds(survival: Floats) -> Floats:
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


def _kernels(measure: Measure, smoothing: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced centres in log-odds, and each one's share of ``integral F (1 - F) dg'(F)``."""
    if isinstance(measure, TVaR):
        return logit(measure.level) + smoothing * np.arange(-1, 2), np.array([0, measure.level, 0])
    if isinstance(measure, VaR):
        masses = [0, 0.5 / smoothing, 2 * measure.level - 1, -0.5 / smoothing, 0]
        return logit(measure.level) + smoothing * np.arange(-2, 3), np.array(masses)
    side = max(1, int(math.log(max(size / 30, 1)) / smoothing))
    centres = smoothing * np.arange(-side, side + 1)
    survival = expit(-np.linspace(-14, 25, 3901))
    slopes = np.diff(np.asarray(measure.distort(survival))) / np.diff(survival)
    parts = np.diff(slopes) * (survival * (1 - survival))[1:-1]
    places = -logit(survival[1:-1])
    return centres, _hats(np.clip(places, centres[0], centres[-1]), centres, smoothing) @ parts


def _hats(places: Floats, centres: np.ndarray, width: float) -> Floats:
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
    near = _hats(_log_odds((above + through) / 2), logit(np.array([measure.level])), smoothing / 2)[0]
    kernel = xp.where(gaps == 0, 1, near) * ranking.chances
    kernel = kernel / kernel.sum()
    centred = gaps - kernel @ gaps
    spread = kernel @ centred**2
    return kernel * (1 - centred * (kernel @ gaps) / xp.where(spread > 0, spread, 1))


def hessian(
    ranking: Ranking,
    scenarios: Floats,
    rows: Floats,
    exposures: Floats,
    measure: Measure,
    smoothing: float,
    boost: int = 1,
) -> Floats:
    """The Hessian, where ``scenarios[rows]`` are the ranked ones. NaN where an atom of the total makes a kink.

    ``boost`` is how many times farther into the tail the scenarios reach than equally likely ones would.
    """
    xp = namespace(ranking.totals)
    (centres, masses) = _kernels(measure, smoothing, boost * len(scenarios))
    middle = ranking.beyond - ranking.chances / 2
    places = _log_odds(middle)
    widths = ranking.chances / xp.maximum(middle * (1 - middle), 1e-30)
    if masses[0] == masses[-1] == 0:
        inside = (places > centres[0]) & (places < centres[-1])
    else:  # the outermost kernels take all that lies beyond them
        inside = middle > 0
        widths = xp.minimum(widths, 0.1)
    widths = xp.where(inside, widths, 0)
    has_next = ranking.beyond < 1 - 1e-12
    steps = [-xp.diff(part, append=part[-1:]) * (inside & has_next) for part in (ranking.totals, places)]
    level = widths @ ranking.totals / xp.maximum(widths.sum(), 1e-30)
    unit = xp.sqrt(widths @ (ranking.totals - level) ** 2 / xp.maximum(widths.sum(), 1e-30))
    scaled = (ranking.totals - level) / xp.where(unit > 0, unit, 1)

    step = _ROWS_AT_ONCE if xp is np else len(rows)
    parts = [first for first in range(0, len(rows), step) if xp is not np or widths[first : first + step].any()] or [0]

    @functools.lru_cache(32)  # a tail is gathered once, but a whole table is never held twice
    def gathered(first: int) -> tuple[slice, Floats, Floats]:
        part = slice(first, first + step)
        hats = _hats(xp.clip(places[part], centres[0], centres[-1]), centres, smoothing)
        return part, xp.concatenate([hats, scaled[None, part]]), scenarios[rows[part]]

    # E[U | X] is fitted as a broken line in the log-odds, plus a multiple of X itself.
    normal = 0
    moments = 0
    sums = xp.zeros(())
    for part, basis, lines in map(gathered, parts):
        weighted = basis * widths[part]
        normal = normal + weighted @ basis.T
        moments = moments + weighted @ lines
        sums = sums + xp.stack([widths[part], steps[0][part], steps[1][part]]) @ basis[:-1].T
    fitted = xp.linalg.pinv(normal, 1e4 * np.finfo(places.dtype).eps, hermitian=True) @ moments
    mass, rise, run = sums
    flat = (rise <= 0) & (run > 0) & (mass > 0) & (masses != 0)
    each = masses * run / xp.where(rise * mass > 0, rise * mass, xp.inf)

    total = 0
    kink = 0
    size = 0
    for part, basis, lines in map(gathered, parts):
        residuals = lines - basis.T @ fitted
        total = total + (residuals.T * (widths[part] * (each @ basis[:-1]))) @ residuals
        if xp is not np or flat.any():
            on_atom = widths[part] * (flat @ basis[:-1])
            kink = kink + (on_atom @ residuals**2).sum()
            size = size + (on_atom @ lines**2).sum()
    # The residuals' exposure-weighted sum is zero already; this removes the rounding errors from that.
    across = xp.eye(exposures.size) - xp.outer(exposures, exposures) / (exposures @ exposures)
    total = across @ total @ across
    return xp.where(kink > 1e-14 * size, xp.nan, (total + total.T) / 2)
