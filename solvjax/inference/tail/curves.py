"""Draws of the claims' survival curve, each a chain of Pareto pieces, and the figures of every draw."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, exprel

from solvjax.inference.tail.bands import Bands, OrderedClaims
from solvjax.inference.tail.prior import TailPrior, draw_alphas
from solvjax.models.tails.piecewise import PiecewisePareto

_REACH = 5
"""How far in rarity the alpha goes on changing beyond the largest claim, which is 150 times rarer."""
_STEP_WIDTH = 1e-9
"""A flat fee is a piece this narrow."""


class Curves(NamedTuple):
    """A row for each draw. Piece ``j`` starts at the log-amount ``logs[j]``, of rarity ``rarities[j]``.

    The last piece has no end.
    """

    logs: np.ndarray
    rarities: np.ndarray
    alphas: np.ndarray

    def log_quantile(self, chance: float) -> np.ndarray:
        """The log of the amount that is exceeded with this probability, but at least of the first piece's start."""
        rarity = -math.log(chance)
        piece = np.maximum((self.rarities <= rarity).sum(axis=1, keepdims=True) - 1, 0)
        start, at_start, alpha = (np.take_along_axis(table, piece, axis=1)[:, 0] for table in self)
        return start + np.maximum(rarity - at_start, 0) / alpha

    def tvar(self, chance: float) -> np.ndarray:
        """The mean of the claims beyond that amount; infinite where the last alpha is 1 or less."""
        lowest = self.log_quantile(chance)[:, None]
        starts = np.maximum(self.logs, lowest)
        widths = np.diff(starts)
        within = np.minimum(starts - self.logs, np.diff(self.logs, append=np.inf))
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            heights = np.exp(starts - self.rarities - self.alphas * within)
            pieces = heights[:, :-1] * widths * exprel((1 - self.alphas[:, :-1]) * widths)
            last = heights[:, -1] / (self.alphas[:, -1] - 1)
            mean = np.exp(lowest[:, 0]) + (pieces.sum(axis=1) + last) / chance
        return np.where((self.alphas[:, -1] > 1) & ~np.isnan(mean), mean, np.inf)

    def median(self) -> "Curves":
        """One curve through the median amounts, as a single row."""
        rarities = np.median(self.rarities, axis=0)
        logs = np.array([self.logs[0, 0], *(np.median(self.log_quantile(math.exp(-at))) for at in rarities[1:])])
        logs = np.maximum.accumulate(logs) + _STEP_WIDTH * np.arange(len(logs))
        alphas = np.append(np.diff(rarities) / np.diff(logs), np.median(self.alphas[:, -1]))
        return Curves(logs[None], rarities[None], alphas[None])

    def capped(self, largest: float | None) -> "Curves":
        """The curves of the claims, each capped at the ``largest`` possible amount if there is one."""
        if largest is None:
            return self
        logs = np.minimum(np.column_stack([self.logs, np.full(len(self.logs), np.inf)]), math.log(largest))
        alphas = np.column_stack([self.alphas, np.full(len(logs), 1 / _STEP_WIDTH)])
        return _from_pieces(logs[:, :1], self.rarities[:, 0], np.diff(logs), alphas)

    def model(self, row: int | np.ndarray = 0) -> PiecewisePareto:
        """One draw as a tail, or a batch of them."""
        logs, rarities, alphas = (table[row] for table in self)
        return PiecewisePareto.unchecked(
            threshold=np.exp(logs[..., 0]),
            tail_mass=np.exp(-rarities[..., 0]),
            starts=logs - logs[..., :1],
            alphas=alphas,
        )


def _from_pieces(
    first_log: float | np.ndarray, first_rarity: np.ndarray, widths: np.ndarray, alphas: np.ndarray
) -> Curves:
    """The curves whose pieces, all but the last, have these widths."""
    logs, rarities = (np.pad(np.cumsum(part, axis=1), ((0, 0), (1, 0))) for part in (widths, widths * alphas[:, :-1]))
    return Curves(first_log + logs, first_rarity[:, None] + rarities, alphas)


def draw_curves(claims: OrderedClaims, k: int, prior: TailPrior, count: int, generator: np.random.Generator) -> Curves:
    """Posterior draws of the curve above the ``k`` largest plain claims' threshold."""
    size = len(claims.every)
    bands = Bands.of(claims, k)
    at_largest = digamma(size + 1) - digamma(claims.capped + 1)
    farther = at_largest + 0.5 + np.arange(_REACH + round(math.log(claims.capped + 1)))
    inner, outer = np.split(draw_alphas(bands, farther, prior, count, generator), [len(bands.events)], axis=1)

    fees = [fee for fee in claims.fees if fee > bands.edges[0]]
    edges = np.sort([*bands.edges, *fees, *fees])
    widths = np.maximum(np.diff(edges), _STEP_WIDTH)
    alphas = inner[:, np.minimum(np.searchsorted(bands.edges, edges[:-1], side="right"), len(bands.events)) - 1]
    for fee in fees:
        passing = generator.beta(claims.above(fee) + 1, claims.fees[fee], count)
        alphas[:, np.searchsorted(edges, fee)] = -np.log(passing) / _STEP_WIDTH

    # A tail is not trusted to thin out for ever, so the last piece is as heavy as that at the largest claim.
    last = np.minimum(inner[:, -1], outer[:, -1])
    above = claims.above(bands.edges[0])
    mass = generator.beta(above + 1, size - above, count)
    all_widths = np.column_stack([np.tile(widths, (count, 1)), 1 / outer])
    return _from_pieces(bands.edges[0], -np.log(mass), all_widths, np.column_stack([alphas, outer, last]))


def with_body(curves: Curves, claims: OrderedClaims, chance: float, generator: np.random.Generator) -> Curves:
    """The curves, continued down through the observed claims to well below the amount of this ``chance``.

    The probabilities between some of those claims are drawn as the Bayesian bootstrap does, with no model.
    """
    size = len(claims.every)
    top = int(claims.above(curves.logs[0, 0]))
    near = size * chance + math.sqrt(size * chance * (1 - chance)) * np.linspace(-5, 5, 31) + 2
    wanted = np.append(near, np.geomspace(top + 1, max(near[-1], top + 1), 30))
    ranks = np.unique(np.round(wanted).astype(int))[::-1]
    ranks = ranks[(ranks > top) & (ranks < size)]
    if not ranks.size:
        return curves
    weights = generator.standard_gamma(-np.diff([size, *ranks, top]), (len(curves.logs), len(ranks) + 1))
    mass = np.exp(-curves.rarities[:, :1])
    below = np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True)
    rarities = -np.log1p(-below * (1 - mass))
    edges = np.append(claims.every[-1 - ranks], curves.logs[0, 0]) - _STEP_WIDTH * np.arange(len(ranks), -1, -1)
    body = np.tile(edges[:-1], (len(mass), 1)), rarities[:, :-1], np.diff(rarities) / np.diff(edges)
    return Curves(*map(np.column_stack, zip(body, curves, strict=True)))
