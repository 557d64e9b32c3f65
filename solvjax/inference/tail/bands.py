"""Claims in order, with rounding undone and flat fees set apart, and the bands into which their tail is cut."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import digamma

from solvjax.core.errors import InputError
from solvjax.models.tails.diagnostics import LEAST_EXCESSES, usual_k

LEAST_CLAIMS = 20
_LEAST_DISTINCT = 5
_BAND_WIDTH = 0.6
"""In rarity, which is minus the log of the probability of a larger claim."""


def _flat_fees(counts: np.ndarray) -> np.ndarray:
    """Which distinct amounts are far commoner than their neighbours, and common among the claims from there up."""
    above = counts.sum() - np.cumsum(counts)
    is_fee = (counts >= 5) & (counts >= above / 4)
    neighbours = sliding_window_view(np.pad(counts, 3, "edge"), 7)[is_fee]
    typical = np.median(np.delete(neighbours, 3, axis=1), axis=1)
    if is_fee[-1]:  # the padding repeats the largest amount, which is no neighbour of its own
        typical[-1] = np.median(counts[-4:-1])
    is_fee[is_fee] = counts[is_fee] > 4 * typical
    return is_fee


def _spread(logs: np.ndarray, counts: np.ndarray, ceiling: float) -> np.ndarray:
    """Each distinct value as often as it occurs, with its repeats spread evenly halfway towards its neighbours."""
    gaps = np.diff(logs)
    lows = logs - np.append(0, gaps) / 2
    highs = np.minimum(logs + np.append(gaps, gaps[-1]) / 2, ceiling)
    own = np.repeat(np.arange(len(logs)), counts)
    shares = (np.arange(counts.sum()) - (np.cumsum(counts) - counts)[own] + 0.5) / counts[own]
    return np.where(counts[own] > 1, lows[own] + shares * (highs - lows)[own], logs[own])


class OrderedClaims(NamedTuple):
    """The ascending logs of ``every`` claim, and of the ``plain`` ones, which are neither capped nor a flat fee."""

    every: np.ndarray
    plain: np.ndarray
    fees: dict[float, int]
    """How many claims there are at the log of each flat fee."""
    capped: int
    not_positive: np.ndarray
    """Amounts without a logarithm. They are only counted, and stand in ``every`` as one far below the others."""

    @classmethod
    def of(cls, losses: np.ndarray, limit: float = math.inf, are_few: bool = False) -> Self:
        """From checked amounts. Those that ``are_few``, as events are, leave the tail's shape to the prior."""
        values, counts = np.unique(losses[(losses > 0) & (losses < limit)], return_counts=True)
        least, least_distinct, least_in_tail = (2, 2, 1) if are_few else (LEAST_CLAIMS, _LEAST_DISTINCT, LEAST_EXCESSES)
        if len(losses) < least or len(values) < least_distinct:
            raise InputError(
                f"There are too few claims for a tail: {len(losses):,}, with {len(values):,} distinct amounts short "
                f"of any limit. It takes {least} claims and {least_distinct} amounts. Supply more, from a "
                "longer period or a similar portfolio."
            )
        logs = np.log(values)
        is_fee = _flat_fees(counts)
        spread = _spread(logs, counts, math.log(limit))
        plain = spread[~np.repeat(is_fee, counts)]
        if len(plain) <= least_in_tail:
            raise InputError(
                f"There are too few claims for a tail: only {len(plain)} are neither capped nor at a flat amount, and "
                f"it takes {least_in_tail + 1}. Supply more."
            )
        capped = int(np.sum(losses >= limit))
        not_positive = losses[losses <= 0]
        every = np.where(np.repeat(is_fee, counts), np.repeat(logs, counts), spread)
        lowest = np.full(len(not_positive), logs[0] - 20)
        fees = dict(zip(logs[is_fee].tolist(), counts[is_fee].tolist(), strict=True))
        return cls(np.concatenate([lowest, every, np.full(capped, math.log(limit))]), plain, fees, capped, not_positive)

    @property
    def most_k(self) -> int:
        """The most plain claims that a tail can rest on."""
        return len(self.plain) - 1

    @property
    def usual_k(self) -> int:
        """The number that it rests on by default."""
        return min(int(usual_k(len(self.every))), self.most_k)

    def above(self, logs: np.ndarray | float) -> np.ndarray:
        """The number of claims that exceed each amount. A capped claim exceeds its limit."""
        return np.maximum(len(self.every) - np.searchsorted(self.every, logs, side="right"), self.capped)


class Bands(NamedTuple):
    """Ranges of the log-amount between ``edges``, of which the last is the largest claim.

    Under a Pareto, a band's log-likelihood is ``events log(alpha) - exposure alpha``: its plain claims, and the
    distance that all claims travel in it.
    """

    edges: np.ndarray
    events: np.ndarray
    exposures: np.ndarray
    rarities: np.ndarray
    """At the middle of each band, as the ranks of its edges put it."""

    @classmethod
    def of(cls, claims: OrderedClaims, k: int) -> Self:
        """Bands of about equal width in rarity, over the ``k`` largest plain claims."""
        ranks = np.unique(np.round(np.geomspace(1, k, int(math.log(k) / _BAND_WIDTH) + 2)).astype(int))[::-1]
        edges = np.append(claims.plain[-1 - ranks], claims.every[-1])
        tail = claims.every[np.searchsorted(claims.every, edges[0]) :]
        exposures = np.diff(np.minimum(tail, edges[:, None]).sum(axis=1))
        at_edges = digamma(len(claims.every) + 1) - digamma(claims.above(edges) + 1)
        return cls(edges, -np.diff(ranks, append=0), np.maximum(exposures, 1e-12), (at_edges[1:] + at_edges[:-1]) / 2)
