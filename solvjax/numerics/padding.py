"""Samples padded to a few lengths, so that data sets of many sizes share their compiled code."""

from typing import NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.record import Record, static
from solvjax.core.types import Floats, Numbers

_DOUBLING_UP_TO = 1280


def capacity_for(count: int) -> int:
    """The length to which so many values are padded: 32, 64, ... 512, then 1,280, 1,792, 2,560, 3,584, 5,120...

    Long samples get two lengths an octave, since their padding costs time. These lie just above round numbers.
    """
    if count <= 512:
        return max(32, 1 << (count - 1).bit_length())
    length = _DOUBLING_UP_TO
    while count > length * 7 // 5:
        length *= 2
    return length if count <= length else length * 7 // 5


class Size(Record):
    """How many values there are: the first ``used`` of an array of length ``capacity``, or all of it."""

    capacity: int = static()
    used: np.integer | Array | None = None

    @classmethod
    def padded(cls, count: int) -> Self:
        """A size whose count is data, and so no part of the compiled code."""
        return cls(capacity_for(count), np.int32(count))

    @property
    def count(self) -> int | Array:
        """The number of values, which is traced if it is padded."""
        if self.used is None:
            return self.capacity
        return int(self.used) if isinstance(self.used, np.integer) else self.used

    def pad(self, values: np.ndarray, weights: np.ndarray | None = None) -> "Padded":
        """So many values, begun again as often as it takes to fill the capacity."""

        def filled(rows: np.ndarray) -> np.ndarray:
            return rows if self.used is None else np.resize(rows, (self.capacity, *rows.shape[1:]))

        return Padded(filled(values), self, None if weights is None else filled(weights))

    def masked(self, values: Floats, filler: Numbers = 0) -> Array:
        """The values, with the filler in place of the padding."""
        if self.used is None:
            return cast(Array, values)
        return jnp.where(jnp.arange(self.capacity, dtype=jnp.int32) < self.used, values, filler)


class Padded(NamedTuple):
    """A sample in an array that may be longer. The padding holds valid values, which do not count.

    ``weights`` say how often each value counts, if not once.
    """

    values: Floats
    size: Size
    weights: Floats | None = None

    @classmethod
    def whole(cls, values: Floats, weights: Floats | None = None) -> "Padded":
        """A sample without padding."""
        return cls(values, Size(len(values)), weights)

    @property
    def counts(self) -> Array:
        """How often each entry counts."""
        return self.size.masked(jnp.ones(self.size.capacity) if self.weights is None else jnp.asarray(self.weights))

    @property
    def count(self) -> int | Array:  # type: ignore[override]
        """The number of observations, which is the total of any weights."""
        return self.size.count if self.weights is None else self.counts.sum()

    def mapped(self, values: Floats) -> "Padded":
        """Other values, which count as these do."""
        return self._replace(values=values)

    def only(self, is_kept: Floats) -> "Padded":
        """The same, with the weight zero on the values that are not kept."""
        return self._replace(weights=jnp.where(is_kept, 1.0 if self.weights is None else self.weights, 0))

    def where_counted(self, terms: Floats, filler: Numbers) -> Array:
        """The terms, with the filler for the values that do not count."""
        return self.size.masked(terms if self.weights is None else jnp.where(self.weights != 0, terms, filler), filler)

    def sum(self, terms: Floats) -> Array:
        """The sum of a term for each observation."""
        return self.size.masked(terms if self.weights is None else terms * self.weights).sum()

    def mean(self, terms: Floats) -> Array:
        """The mean of a term for each observation."""
        return self.sum(terms) / self.count

    def deviation(self) -> Array:
        """The standard deviation. Measured from one of its own values, a constant sample's is exactly zero."""
        offsets = self.values - self.values[0]
        return jnp.sqrt(self.mean((offsets - self.mean(offsets)) ** 2))

    def descending(self, ranks: Numbers) -> Array:
        """For each rank, the largest value that more than so many observations reach: rank 0 is the maximum."""
        if self.weights is None:
            return jnp.sort(self.size.masked(self.values, -np.inf))[::-1].at[jnp.asarray(ranks, int)].get(mode="clip")
        order = jnp.argsort(-self.values)
        places = jnp.searchsorted(jnp.cumsum(self.counts[order]), ranks, side="right")
        return jnp.asarray(self.values)[order].at[places].get(mode="clip")
