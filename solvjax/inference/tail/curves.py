"""Draws of the claims' survival curve, each a chain of Pareto pieces, and the figures of every draw."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from solvjax.core.checks import is_traced
from solvjax.core.types import Floats, Numbers
from solvjax.inference.tail.bands import Bands, OrderedClaims
from solvjax.inference.tail.draws import Generator
from solvjax.inference.tail.ordering import Ordering
from solvjax.inference.tail.prior import TailPrior, draw_alphas
from solvjax.models.tails.piecewise import PiecewisePareto
from solvjax.numerics.arrays import library_of, materialise
from solvjax.numerics.order_statistics import medians
from solvjax.numerics.selection import places_among, running_maximum, running_rows
from solvjax.numerics.special import digamma, log

_REACH = 5
"""How far in cumulative hazard the alpha goes on changing beyond the largest claim, which is 150 times rarer."""
_STEP_WIDTH = 1e-9
"""A flat fee is a piece this narrow."""


class Curves(NamedTuple):
    """A row for each draw. Piece ``j`` starts at the log-amount ``logs[j]``, and at ``cumulative_hazards[j]``.

    The last piece has no end.
    """

    logs: Any
    cumulative_hazards: Any
    alphas: Any

    def log_quantile(self, probability: Any) -> Any:
        """The log of the amount that is exceeded with this probability, but at least of the first piece's start."""
        xp = library_of(self, probability)
        cumulative_hazard = -xp.log(probability)
        piece = materialise(
            xp.maximum(
                (cumulative_hazard >= self.cumulative_hazards.T).sum(axis=0, keepdims=True, dtype=np.int32) - 1, 0
            )
        )
        start, at_start, alpha = (xp.take_along_axis(table.T, piece, axis=0)[0] for table in self)
        return start + xp.maximum(cumulative_hazard - at_start, 0) / alpha

    def tvar(self, probability: float) -> np.ndarray:
        """The mean of the claims beyond that amount; infinite where the last alpha is 1 or less."""
        lowest = self.log_quantile(probability)[:, None]
        starts = np.maximum(self.logs, lowest)
        widths = np.diff(starts)
        within = np.minimum(starts - self.logs, np.diff(self.logs, append=np.inf))
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            heights = np.exp(starts - self.cumulative_hazards - self.alphas * within)
            pieces = heights[:, :-1] * widths * exprel((1 - self.alphas[:, :-1]) * widths)
            last = heights[:, -1] / (self.alphas[:, -1] - 1)
            mean = np.exp(lowest[:, 0]) + (pieces.sum(axis=1) + last) / probability
        return np.where((self.alphas[:, -1] > 1) & ~np.isnan(mean), mean, np.inf)

    def median(self) -> "Curves":
        """One curve through the median amounts, as a single row."""
        xp, cumulative_hazards = library_of(self), medians(self.cumulative_hazards.T)
        at_cumulative_hazards = xp.stack(
            [self.log_quantile(xp.exp(-cumulative_hazard)) for cumulative_hazard in cumulative_hazards[1:]]
        )
        logs = xp.append(self.logs[0, 0], medians(at_cumulative_hazards))
        logs = running_maximum(logs) + _STEP_WIDTH * np.arange(len(logs))
        alphas = xp.append(xp.diff(cumulative_hazards) / xp.diff(logs), medians(self.alphas[None, :, -1]))
        return Curves(logs[None], cumulative_hazards[None], alphas[None])

    def capped(self, largest: float | None) -> "Curves":
        """The curves of the claims, each capped at the ``largest`` possible amount if there is one."""
        if largest is None:
            return self
        xp = library_of(self)
        logs = xp.minimum(xp.vstack([self.logs.T, np.full(len(self.logs), np.inf)]), math.log(largest))
        alphas = xp.vstack([self.alphas.T, np.full(len(self.logs), 1 / _STEP_WIDTH)])
        return _from_pieces(logs[0], self.cumulative_hazards[:, 0], xp.diff(logs, axis=0), alphas)

    def model(self, row: int | np.ndarray | slice = 0) -> PiecewisePareto:
        """One draw as a tail, or a batch of them."""
        xp = library_of(self)
        logs, cumulative_hazards, alphas = (table[row] for table in self)
        return PiecewisePareto.unchecked(
            threshold=xp.exp(logs[..., 0]),
            tail_mass=xp.exp(-cumulative_hazards[..., 0]),
            starts=logs - logs[..., :1],
            alphas=alphas,
        )


def _from_pieces(first_log: Numbers, first_cumulative_hazard: Floats, widths: Floats, alphas: Floats) -> Curves:
    """The curves whose pieces, all but the last, have these widths. Here a row is a piece, which vectorises."""
    logs, cumulative_hazards = (
        running_rows(first_log + 0 * first_cumulative_hazard, widths),
        running_rows(first_cumulative_hazard, widths * alphas[:-1]),
    )
    return Curves(*(table.T for table in materialise((logs, cumulative_hazards, alphas))))


def _with_fees(claims: Ordering, bands: Bands, inner: Floats, generator: Generator) -> tuple[Floats, Floats]:
    """The widths of the pieces up to the largest claim, and their alphas. Each flat fee is a steep piece of its own."""
    xp, count = library_of(claims), inner.shape[1]
    is_in_tail = claims.fee_logs > bands.edges[0]
    fees, fee_counts = claims.fee_logs, claims.fee_counts
    if is_traced(claims):  # the others become empty pieces at the top
        fees, fee_counts = xp.where(is_in_tail, fees, bands.edges[-1]), xp.maximum(fee_counts, 1)
    else:
        fees, fee_counts, is_in_tail = fees[is_in_tail], fee_counts[is_in_tail], is_in_tail[is_in_tail]
    edges = xp.sort(xp.concatenate([bands.edges, fees, fees]))
    alphas = inner[xp.minimum(places_among(bands.edges, edges[:-1], side="right"), len(bands.events)) - 1]
    if fees.size:
        passing = generator.beta(claims.above(fees)[:, None] + 1, fee_counts[:, None], (fees.size, count))
        is_piece = is_in_tail[:, None] & (places_among(edges, fees)[:, None] == np.arange(edges.size - 1))
        steps = materialise(-(log if is_traced(passing) else np.log)(passing) / _STEP_WIDTH)
        alphas = xp.where(is_piece.any(axis=0)[:, None], steps[is_piece.argmax(axis=0)], alphas)
    return xp.maximum(xp.diff(edges), _STEP_WIDTH), alphas


def draw_curves(
    claims: OrderedClaims | Ordering,
    k: Numbers,
    prior: TailPrior,
    count: int,
    generator: Generator,
    most: tuple[int, int] | None = None,
) -> Curves:
    """Posterior draws of the curve above the ``k`` largest plain claims' threshold.

    Traced claims need the ``most`` that k and the number of capped claims can be.
    """
    claims = claims.ordering if isinstance(claims, OrderedClaims) else claims
    xp, (most_k, most_capped) = library_of(claims), most or (None, claims.capped)
    bands = Bands.of(claims, k, most_k)
    at_largest = digamma(claims.size + 1) - digamma(claims.capped + 1)
    steps = np.arange(_REACH + round(math.log(most_capped + 1)))
    reach = _REACH + xp.round(xp.log(claims.capped + 1))
    alphas = draw_alphas(bands, at_largest + 0.5 + xp.minimum(steps, reach - 1), prior, count, generator)
    inner, outer = alphas[: len(bands.events)], alphas[len(bands.events) :]
    widths, within = _with_fees(claims, bands, inner, generator)

    # A tail is not trusted to thin out for ever, so the last piece is as heavy as that at the largest claim.
    last = xp.minimum(inner[-1], outer[-1])
    above = claims.above(bands.edges[0])
    mass = generator.beta(above + 1, claims.size - above, count)
    all_widths = xp.vstack([xp.tile(widths[:, None], count), (steps < reach)[:, None] / outer])
    return _from_pieces(bands.edges[0], -xp.log(mass), all_widths, xp.vstack([within, outer, last]))


def with_body(curves: Curves, claims: OrderedClaims, probability: float, generator: np.random.Generator) -> Curves:
    """The curves, continued down through the observed claims to well below the amount of this survival ``probability``.

    The probabilities between some of those claims are drawn as the Bayesian bootstrap does, with no model.
    """
    size = len(claims.every)
    top = int(claims.above(curves.logs[0, 0]))
    near = size * probability + math.sqrt(size * probability * (1 - probability)) * np.linspace(-5, 5, 31) + 2
    wanted = np.append(near, np.geomspace(top + 1, max(near[-1], top + 1), 30))
    ranks = np.unique(np.round(wanted).astype(int))[::-1]
    ranks = ranks[(ranks > top) & (ranks < size)]
    if not ranks.size:
        return curves
    weights = generator.standard_gamma(-np.diff([size, *ranks, top]), (len(curves.logs), len(ranks) + 1))
    mass = np.exp(-curves.cumulative_hazards[:, :1])
    below = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    cumulative_hazards = -np.log1p(-below * (1 - mass))
    edges = np.append(claims.every[-1 - ranks], curves.logs[0, 0]) - _STEP_WIDTH * np.arange(len(ranks), -1, -1)
    body = np.tile(edges[:-1], (len(mass), 1)), cumulative_hazards[:, :-1], np.diff(cumulative_hazards) / np.diff(edges)
    return Curves(*map(np.column_stack, zip(body, curves, strict=True)))
