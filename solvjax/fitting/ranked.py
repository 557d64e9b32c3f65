"""The digest of a sample for a fit of its tail: its largest values in order, and sums over the rest."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.record import Record, static
from solvjax.fitting.estimator import Estimator
from solvjax.fitting.losses import LossModel
from solvjax.fitting.reporting import LossEstimator
from solvjax.numerics import streams
from solvjax.numerics.arrays import materialise
from solvjax.numerics.selection import tally
from solvjax.runtime.compiling import as_float


class Ranked(Record):
    """A window of ascending distinct losses with their counts, which may be zero.

    ``logs`` are measured from ``origin``, near the smallest loss, so that the variance of a small body
    does not cancel away. ``below`` and ``above`` are the ``powers`` summed outside the window.
    """

    size: int = static()
    values: Any
    logs: Any
    counts: Any
    origin: Any
    below: list[Any]
    above: Any = (0, 0, 0, 0)


class Distinct(NamedTuple):
    """A data set sorted once: its distinct losses, and which of them each sorted row is."""

    values: Array
    logs: Array
    origin: Array
    places: Array


def powers(logs: Any, counts: Any) -> list[Any]:
    """For each value: whether it occurs, its count, and its part in the sum and the sum of squares."""
    return [(counts > 0).astype(float), counts, counts * logs, counts * logs**2]


def _whole_vectors(length: int) -> int:
    return length + -length % 32


def sort_once(losses: np.ndarray) -> Distinct:
    """Sort in NumPy, which is many times faster at it than XLA on a CPU."""
    values, counts = np.unique(losses, return_counts=True)
    unused = _whole_vectors(len(values)) - len(values)
    places = np.repeat(unused + np.arange(len(values), dtype=np.int32), counts)
    values = np.pad(values, (unused, 0), "edge")
    return Distinct(*jax.device_put((values, np.log(values / values[0]), np.log(values[0]), places)))


def windows(losses: np.ndarray, width: int = 8192) -> Iterator[Ranked]:
    """One data set in NumPy, as consecutive windows small enough for the processor's cache."""
    values, counts = np.unique(losses, return_counts=True)
    parts = [slice(first, first + width) for first in range(0, len(values), width)]
    logs = np.log(values / values[0])
    sums = np.array([[power.sum() for power in powers(logs[part], counts[part])] for part in parts])
    for number, part in enumerate(parts):
        below = sums[:number].sum(axis=0)
        above = sums[number + 1 :].sum(axis=0)
        yield Ranked(len(losses), values[part], logs[part], counts[part], np.log(values[0]), list(below), above)


def from_rows(data: Distinct, rows: Array, window: int) -> Ranked:
    """A resample as counts, keeping the ``window`` largest distinct values apart."""
    counts = tally(data.places[rows], data.values.size)
    first = max(0, counts.size - _whole_vectors(window))
    below = [power.sum() for power in powers(data.logs[:first], counts[:first])]
    return Ranked(rows.size, data.values[first:], data.logs[first:], counts[first:], data.origin, below)


def from_observations(losses: Array) -> Ranked:
    """Any sample, by sorting it."""
    values = jnp.sort(losses)
    counts = tally(jnp.searchsorted(values, values), values.size)
    return Ranked(values.size, values, jnp.log(values / values[0]), counts, jnp.log(values[0]), [as_float(0)] * 4)


def from_model(truth: LossModel, key: Array, size: int, window: int) -> Ranked:
    """A sample whose ``window`` largest values are drawn in order.

    Given the lowest of those, the others are independent draws below it, and only their sums matter.
    """
    window = min(size, _whole_vectors(window) if window > 32 else window + -window % 8)
    top = materialise(materialise(streams.smallest_uniforms(streams.uniform(key, window), size))[::-1])
    logs = materialise(truth.log_draw(top))
    origin = logs[0]
    rest = materialise(truth.log_draw(streams.uniform(key, size - window, skip=window, above=top[0])) - origin)
    below = [as_float(rest.size), as_float(rest.size), rest.sum(), (rest**2).sum()]
    return Ranked(size, jnp.exp(logs), logs - origin, jnp.ones(window), origin, below)


@dataclasses.dataclass(frozen=True, kw_only=True)
class RankedEstimator(LossEstimator):
    """Needs only the largest losses in order. The quick variant looks at just the top of a resample."""

    quick: bool = True

    def depth(self, size: int) -> int:
        """How many of the largest losses can be in the tail."""
        raise NotImplementedError

    def thorough(self) -> Estimator:
        return dataclasses.replace(self, quick=False)

    def censored(self, digest: Ranked) -> Any:
        """How many losses in the window are at the limit."""
        return 0 if self.limit is None else (digest.counts * (digest.values >= self.limit)).sum()

    def digest(self, observations: Array) -> Ranked:
        return from_observations(observations)

    def prepare(self, data: np.ndarray) -> Distinct:
        return sort_once(data)

    def resample(self, prepared: Distinct, rows: Array) -> Ranked:
        # The tail all but never reaches six deviations below its expected place.
        depth = self.depth(rows.size)
        return from_rows(prepared, rows, int(depth + 6 * depth**0.5 + 20) if self.quick else prepared.values.size)

    def draw(self, truth: Any, key: Array, size: int) -> Ranked:
        if not isinstance(truth, LossModel):
            return self.digest(self.observe(truth, key, size))
        drawn = from_model(self.reported(truth), key, size, self.depth(size) + 1)
        if self.limit is None:
            return drawn
        capped = drawn.values >= self.limit
        counts = jnp.where(capped, 0.0, 1.0).at[-1].add(capped.sum())
        logs = jnp.minimum(drawn.logs, math.log(self.limit) - drawn.origin)
        return drawn.replace(values=jnp.minimum(drawn.values, self.limit), logs=logs, counts=counts)
