"""Each line's own distribution, and draws of how wrong it may be.

The body is the observed one, with the Bayesian bootstrap's probabilities. The tail is that of ``tail_quantile``.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from solvjax.capital.measures import Measure
from solvjax.core.errors import InputError
from solvjax.inference.tail.bands import OrderedClaims
from solvjax.inference.tail.curves import Curves, draw_curves
from solvjax.inference.tail.prior import TailPrior
from solvjax.numerics.splines import knots

SCORES = knots(1024)
_SURVIVALS = special.ndtr(-SCORES)
_EDGES = special.ndtr(-np.concatenate([[-np.inf], (SCORES[1:] + SCORES[:-1]) / 2, [np.inf]]))
_BODY_POINTS = 400
_DRAWS_FOR_MEDIAN = 2000
_LEAST_AT_A_LIMIT = 3
_FEW_VALUES = 7
_SIMULATED_DOWN_TO = 3e-4
"""As a share of the measure's tail. Farther out, a heavy tail would make a few draws decide the figure."""


class Margin(NamedTuple):
    """A line's ``quantiles`` at the ``SCORES``: in the first row the estimate, and in each other one a draw.

    ``tail_indices`` are the orders from which their moments are infinite.
    """

    quantiles: np.ndarray
    tail_indices: np.ndarray

    def rows(self, places: np.ndarray) -> "Margin":
        """Some of the rows."""
        return Margin(self.quantiles[places], self.tail_indices[places])

    def capped_at(self, probability: float) -> np.ndarray:
        """The quantiles, each row's held at the one that is exceeded with this probability."""
        last = min(int(np.searchsorted(-_SURVIVALS, -probability)), len(SCORES) - 1)
        return np.asarray(np.minimum(self.quantiles, self.quantiles[:, last, None]))


def is_capped(losses: np.ndarray) -> bool:
    """Whether rows pile up at the largest value, which is then taken as a limit. Rounding makes no such pile."""
    counts = np.unique(losses, return_counts=True)[1]
    if len(counts) < _FEW_VALUES:  # as for an amount that is paid in full or not at all
        return bool(counts[-1] >= _LEAST_AT_A_LIMIT and (len(counts) == 2 or counts[-1] > counts[-2]))
    return bool(counts[-1] >= max(_LEAST_AT_A_LIMIT, 2 * np.median(counts[-6:-1])))


def _body(
    ascending: np.ndarray, top: np.ndarray, tail_masses: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """For each tail mass, the quantiles through the values below the tail, which starts at ``top``."""
    size = len(ascending)
    evenly, near_top = np.linspace(0, size - 1, _BODY_POINTS), size - np.geomspace(1, size, _BODY_POINTS)
    steps = np.flatnonzero(np.diff(ascending))
    ends_of_ties = np.append(steps, steps + 1) if len(steps) < _BODY_POINTS else steps[:1]
    ranks = np.unique(np.concatenate([evenly, near_top, ends_of_ties]).round().astype(int))
    counts = np.diff([-0.5, *ranks, size - 0.5])
    weights = np.vstack([counts, generator.standard_gamma(counts, (len(tail_masses) - 1, len(counts)))])
    levels = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True) * (1 - tail_masses[:, None])
    return np.array([np.interp(1 - _SURVIVALS, own, np.append(ascending[ranks], top)) for own in levels])


def _tail(curves: Curves) -> np.ndarray:
    """Each curve's quantiles, which hold where the survival probability is within its tail."""
    with np.errstate(over="ignore"):
        return np.minimum(
            np.exp(np.column_stack([curves.log_quantile(probability) for probability in _SURVIVALS])), 1e150
        )


def drawn_margin(losses: np.ndarray, replicates: int, generator: np.random.Generator) -> Margin:
    """The estimate and so many draws. It raises if there are too few losses for a tail."""
    ascending = np.sort(losses)
    if is_capped(losses):
        none = np.zeros(1 + replicates)
        return Margin(_body(ascending, ascending[-1], none, generator), none + np.inf)
    if (distinct := len(np.unique(losses))) < min(_FEW_VALUES + 3, len(losses) // 4):
        raise InputError(f"It has only {distinct} distinct values, which show no tail. Give the amounts unrounded.")
    origin = min(0.0, float(np.median(losses)))  # a tail needs positive amounts
    claims = OrderedClaims.of(losses - origin)
    median, draws = (
        draw_curves(claims, claims.usual_k, TailPrior(), count, generator)
        for count in (_DRAWS_FOR_MEDIAN, max(replicates, 1))
    )
    parts = median.median(), Curves(*(table[:replicates] for table in draws))
    threshold = origin + np.exp(draws.logs[0, 0])
    masses = np.exp(-np.concatenate([curves.cumulative_hazards[:, 0] for curves in parts]))
    body = _body(ascending[: max(1, np.searchsorted(ascending, threshold, "right"))], threshold, masses, generator)
    quantiles = np.where(masses[:, None] > _SURVIVALS, origin + np.vstack([_tail(curves) for curves in parts]), body)
    return Margin(np.maximum.accumulate(quantiles, axis=1), np.concatenate([curves.alphas[:, -1] for curves in parts]))


class SplitMargin(NamedTuple):
    """For each row of a margin: the quantiles that are simulated, which are capped far out, and its exact figures.

    ``beyond`` is what the losses above the cap add to the measure.
    """

    capped: np.ndarray
    beyond: np.ndarray
    mean: np.ndarray
    standalone: np.ndarray
    is_infinite: np.ndarray

    @classmethod
    def of(cls, margin: Margin, measure: Measure, rows: int) -> "SplitMargin":
        """Split the margin of so many rows where the measure's tail has all but ended."""
        capped = margin.capped_at(_SIMULATED_DOWN_TO * min(0.01, 1 - getattr(measure, "level", 0.99)))
        excess = margin.quantiles - capped
        shares = _shares(measure)
        # Beyond the data, the estimate's mean serves all the draws. Else a heavy one would make VaR less it negative.
        seen = margin.capped_at(1 / rows)
        mean = (seen + (margin.quantiles - seen)[0]) @ -np.diff(_EDGES)
        net = margin.quantiles @ shares - mean
        is_infinite = (margin.tail_indices <= measure.least_tail_index) & (excess @ shares > 0)
        return cls(capped, excess @ shares, mean, net * (abs(net) > 1e-10 * abs(mean)), is_infinite)


def _shares(measure: Measure) -> np.ndarray:
    """The weights that take a row of quantiles to its measure, with straight lines between the scores."""
    fine = np.linspace(SCORES[0], SCORES[-1], 32 * (len(SCORES) - 1), endpoint=False) + (SCORES[1] - SCORES[0]) / 64
    beyond = np.asarray(measure.distort(special.ndtr(-fine))).reshape(-1, 32).mean(axis=1)
    return -np.diff([1, *beyond, 0])


def joined(margins: list[Margin], cells: np.ndarray, measure: Measure, generator: np.random.Generator) -> list[Margin]:
    """The margins, with their draws paired so that their errors are correlated as the lines' large losses are."""
    cumulative_hazards = -np.log1p(-stats.rankdata(cells, axis=0) / (len(cells) + 1))
    influence = np.maximum(cumulative_hazards - 0.3 * math.log(len(cells)), 0)  # on a tail of the usual length
    influence -= influence.mean(axis=0)
    count = len(margins[0].quantiles) - 1
    errors = generator.multivariate_normal(np.zeros(len(margins)), influence.T @ influence, count, check_valid="ignore")
    shares = _shares(measure)
    orders = (np.argsort(margin.quantiles[1:] @ shares) for margin in margins)
    return [
        margin.rows(np.append(0, 1 + order[own.argsort().argsort()]))
        for margin, order, own in zip(margins, orders, errors.T, strict=True)
    ]
