"""Samples padded to a few lengths, so that data sets of many sizes share their compiled code."""

from typing import NamedTuple, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.record import Record, static
from solvjax.core.types import Floats, Numbers
from solvjax.numerics.arrays import namespace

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

    def pad(self, values: np.ndarray) -> "Padded":
        """So many values, begun again as often as it takes to fill the capacity."""
        return Padded(values if self.used is None else values[np.arange(self.capacity) % len(values)], self)

    def masked(self, values: Floats, filler: Numbers = 0) -> Array:
        """The values, with the filler in place of the padding."""
        if self.used is None:
            return cast(Array, values)
        return jnp.where(jnp.arange(self.capacity, dtype=jnp.int32) < self.used, values, filler)


class Padded(NamedTuple):
    """A sample in an array that may be longer. The padding holds valid values, which do not count."""

    values: Floats
    size: Size

    @classmethod
    def whole(cls, values: Floats) -> "Padded":
        """A sample without padding."""
        return cls(values, Size(len(values)))

    def sum(self, terms: Floats) -> Array:
        """The sum of a term for each value."""
        return self.size.masked(terms).sum()

    def mean(self, terms: Floats) -> Array:
        """The mean of a term for each value."""
        return self.sum(terms) / self.size.count

    def deviation(self) -> Floats:
        """The standard deviation. Measured from one of its own values, a constant sample's is exactly zero."""
        offsets = self.values - self.values[0]
        return namespace(offsets).sqrt(self.mean((offsets - self.mean(offsets)) ** 2))
