"""A data set's checked claims, and the bands into which a tail is cut."""

import math
from typing import NamedTuple, Self

import numpy as np

from solvjax.core.checks import is_traced
from solvjax.core.errors import InputError
from solvjax.core.types import Floats, Numbers
from solvjax.inference.tail.ordering import LEAST_CLAIMS, LEAST_DISTINCT, Ordering
from solvjax.models.tails.diagnostics import LEAST_EXCESSES, usual_k
from solvjax.numerics.arrays import library_of
from solvjax.numerics.special import digamma

_BAND_WIDTH = 0.6
"""In cumulative hazard, which is minus the log of the probability of a larger claim."""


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
        least, least_distinct, least_in_tail = (2, 2, 1) if are_few else (LEAST_CLAIMS, LEAST_DISTINCT, LEAST_EXCESSES)
        distinct = len(np.unique(losses[(losses > 0) & (losses < limit)]))
        if len(losses) < least or distinct < least_distinct:
            raise InputError(
                f"There are too few claims for a tail: {len(losses):,}, with {distinct:,} distinct amounts short "
                f"of any limit. It takes {least} claims and {least_distinct} amounts. Supply more, from a "
                "longer period or a similar portfolio."
            )
        found = Ordering.of(np.sort(losses), limit)
        if len(found.plain) <= least_in_tail:
            raise InputError(
                f"There are too few claims for a tail: only {len(found.plain)} are neither capped nor at a flat "
                f"amount, and it takes {least_in_tail + 1}. Supply more."
            )
        fees = dict(zip(found.fee_logs.tolist(), found.fee_counts.tolist(), strict=True))
        return cls(np.asarray(found.every), np.asarray(found.plain), fees, int(found.capped), losses[losses <= 0])

    @property
    def ordering(self) -> Ordering:
        """The same in arrays alone."""
        fees = np.array(list(self.fees), float), np.array(list(self.fees.values()), int)
        return Ordering(self.every, self.plain, *fees, self.capped, len(self.plain))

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
        return np.asarray(self.ordering.above(logs))


def band_count(k: Numbers) -> Numbers:
    """The number of bands over so many claims."""
    xp = library_of(k)
    return xp.minimum((xp.log(k) / _BAND_WIDTH).astype(int) + 2, k)


class Bands(NamedTuple):
    """Ranges of the log-amount between ``edges``, of which the last is the largest claim.

    Under a Pareto, a band's log-likelihood is ``events log(alpha) - exposure alpha``: its plain claims, and the
    distance that all claims travel in it. Any spare bands come last, are empty,
    and have the last real one's cumulative hazard.
    """

    edges: Floats
    events: Floats
    exposures: Floats
    cumulative_hazards: Floats
    """At the middle of each band, as the ranks of its edges put it."""

    @classmethod
    def of(cls, claims: Ordering, k: Numbers, most_k: int | None = None) -> Self:
        """Bands of about equal width in cumulative hazard, over the ``k`` largest plain claims.

        A traced k has a ``most_k``.
        """
        xp, count = library_of(claims), band_count(k)
        numbers = np.arange(int(band_count(most_k or k)) + 1)
        is_real = numbers < count
        ranks = xp.where(is_real, xp.round(k ** ((count - 1 - numbers) / xp.maximum(count - 1, 1))), 0).astype(int)
        edges = xp.where(is_real, claims.plain[-1 - ranks], claims.every[-1])
        tail = claims.every if is_traced(claims) else claims.every[np.searchsorted(claims.every, edges[0]) :]
        exposures = (xp.clip(tail, edges[:-1, None], edges[1:, None]) - edges[:-1, None]).sum(axis=1)
        at_edges = digamma(claims.size + 1) - digamma(claims.above(edges) + 1)
        cumulative_hazards = ((at_edges[1:] + at_edges[:-1]) / 2)[xp.minimum(numbers[:-1], count - 1)]
        return cls(edges, -xp.diff(ranks), xp.maximum(exposures, 1e-12) * is_real[:-1], cumulative_hazards)
