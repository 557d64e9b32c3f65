"""Claims in order, with rounding undone and flat fees set apart.

Every array has a fixed length, so that the same code serves one data set in NumPy and a batch of samples in JAX.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from solvjax.core.checks import is_traced
from solvjax.core.types import Floats, Numbers
from solvjax.numerics.arrays import either, library_of
from solvjax.numerics.selection import places_among

LEAST_CLAIMS = 20
LEAST_DISTINCT = 5


class _Ties(NamedTuple):
    """For each of some ascending claims, the places at which its equals begin and end.

    The claims from ``low`` up to ``high`` are those with an amount of their own: above zero, and short of the limit.
    """

    first: Floats
    end: Floats
    low: Numbers
    high: Numbers

    @property
    def counts(self) -> Floats:
        return self.end - self.first

    def below(self, places: Floats) -> Floats:
        """A place of the next smaller amount, or of the same where there is none."""
        return library_of(self).maximum(self.first[places] - 1, self.low)

    def above(self, places: Floats) -> Floats:
        """Likewise for the next larger."""
        return library_of(self).minimum(self.end[places], self.high - 1)


def _is_flat_fee(ties: _Ties, has_amount: Floats) -> Floats:
    """Whether a claim's amount is far commoner than its neighbours, and common among the claims from there up."""
    xp = library_of(ties)
    is_common = has_amount & (ties.counts >= 5) & (ties.counts >= (ties.high - ties.end) / 4)

    def stands_out() -> Floats:
        places = xp.arange(has_amount.size) if is_traced(ties) else np.flatnonzero(is_common)
        lower, higher = [ties.below(places)], [ties.above(places)]
        for _ in range(2):
            lower, higher = [*lower, ties.below(lower[-1])], [*higher, ties.above(higher[-1])]
        is_largest = ties.end[places] == ties.high  # which is no neighbour of its own
        counts = [ties.counts[at] for at in lower]
        counts += [xp.where(is_largest, own, ties.counts[at]) for own, at in zip(counts, higher, strict=True)]
        found = ties.counts[places] > 4 * xp.median(xp.stack(counts), axis=0)
        return is_common & (found if is_traced(ties) else np.isin(np.arange(has_amount.size), places[found]))

    return either(~is_common.any(), lambda: is_common, stands_out)


def _spread(logs: Floats, ties: _Ties, ceiling: float) -> Floats:
    """The logs, with the repeats of each spread evenly halfway towards its neighbours."""
    xp, places = library_of(logs), np.arange(logs.size)
    gaps_below, gaps_above = logs - logs[ties.below(places)], logs[ties.above(places)] - logs
    lows = logs - gaps_below / 2
    highs = xp.minimum(logs + xp.where(ties.end < ties.high, gaps_above, gaps_below) / 2, ceiling)
    return xp.where(ties.counts > 1, lows + (places - ties.first + 0.5) / ties.counts * (highs - lows), logs)


def _at_the_end(values: Floats, is_kept: Floats, length: int, filler: float) -> Floats:
    """The values that are kept, in their order. Traced ones are the last so many, after any filler."""
    if not is_traced(values):
        return values[is_kept]
    xp = library_of(values)
    running = xp.cumsum(is_kept.astype(np.int32))
    numbers = running[-1] - np.arange(length, dtype=np.int32)[::-1]
    return xp.where(numbers > 0, values[places_among(running, numbers)], filler)


class Ordering(NamedTuple):
    """The ascending logs of ``every`` claim, and of the ``plain`` ones, which are neither capped nor a flat fee.

    Traced arrays begin with padding, which is minus infinity. Amounts without a logarithm are only counted, and stand
    as one far below the others.
    """

    every: Floats
    plain: Floats
    fee_logs: Floats
    fee_counts: Floats
    capped: Numbers
    distinct: Numbers
    """The number of different amounts."""

    @classmethod
    def of(cls, ascending: Floats, limit: float = math.inf, most_fees: int = 0) -> Self:
        """From sorted claims, after any padding. Of traced ones, only the ``most_fees`` largest fees are listed."""
        xp = library_of(ascending)
        has_amount = (ascending > 0) & (ascending < limit)
        low = (ascending <= 0).sum()
        first, end = places_among(ascending, ascending), places_among(ascending, ascending, "right")
        ties = _Ties(first, end, low, low + has_amount.sum())
        logs, is_fee = xp.log(xp.where(has_amount, ascending, 1)), _is_flat_fee(ties, has_amount)
        of_amounts = xp.where(is_fee, logs, _spread(logs, ties, math.log(limit)))
        of_others = xp.where(ascending > 0, math.log(limit), xp.where(ascending > -np.inf, logs[low] - 20, -np.inf))
        is_first = has_amount & (first == np.arange(ascending.size))
        return cls(
            every=xp.where(has_amount, of_amounts, of_others),
            plain=_at_the_end(of_amounts, has_amount & ~is_fee, ascending.size, -np.inf),
            fee_logs=_at_the_end(logs, is_fee & is_first, most_fees, -np.inf),
            fee_counts=_at_the_end(ties.counts, is_fee & is_first, most_fees, 0),
            capped=(ascending >= limit).sum(),
            distinct=is_first.sum(),
        )

    @property
    def size(self) -> Numbers:
        """The number of claims."""
        return (self.every > -np.inf).sum()

    @property
    def most_k(self) -> Numbers:
        """The most plain claims that a tail can rest on."""
        return (self.plain > -np.inf).sum() - 1

    def above(self, logs: Numbers) -> Floats:
        """The number of claims that exceed each amount. A capped claim exceeds its limit."""
        xp = library_of(self)
        return xp.maximum(self.every.size - places_among(self.every, logs, side="right"), self.capped)
