"""Ways to make replicate number ``index`` and refit it, each a pure function of that number."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.models.estimator import Estimate, Estimator
from solvjax.numerics import streams
from solvjax.numerics.checks import whole
from solvjax.numerics.record import Record, static


class Stream(enum.IntEnum):
    """The independent uses of one seed."""

    REPLICATES = 0
    CALIBRATION = 1
    TESTS = 2
    GROUPS = 3


def seed_key(seed: int, stream: Stream = Stream.REPLICATES) -> Array:
    """The key of one of a seed's independent streams, whatever JAX's default generator is."""
    words = np.array([stream, whole(seed, "seed", 0, 2**32 - 1)], np.uint32)
    return jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")


class Scheme(Record):
    """A source of samples of ``size`` observations, and the estimator that refits them."""

    estimator: Estimator = static()
    size: int = static()
    model: Any
    key: Array

    def refit(self, index: Array) -> Estimate:
        """Make one sample and fit it."""
        raise NotImplementedError

    def nested(self, index: int, model: Any, key: Array) -> "Scheme":
        """The same scheme applied to replicate ``index``, which was fitted as ``model``."""
        return self.replace(model=model, key=key)

    def footprint(self) -> int:
        """Roughly how many numbers one replicate works on."""
        return self.estimator.footprint(self.size, "resample")


class Parametric(Scheme):
    """Draws from ``model``."""

    def refit(self, index: Array) -> Estimate:
        digest = self.estimator.draw(self.model, jax.random.fold_in(self.key, index), self.size)
        return self.estimator.estimate(digest, self.model)

    def footprint(self) -> int:
        return self.estimator.footprint(self.size, "parametric")


class Resampling(Scheme):
    """Draws with replacement from the rows ``pool`` of the prepared data."""

    prepared: Any
    pool: Array

    def rows(self, index: Array) -> Array:
        """The rows of the data in one replicate."""
        return self.pool[streams.rows(jax.random.fold_in(self.key, index), self.size)]

    def refit(self, index: Array) -> Estimate:
        return self.estimator.estimate(self.estimator.resample(self.prepared, self.rows(index)), self.model)

    def nested(self, index: int, model: Any, key: Array) -> Scheme:
        return self.replace(model=model, key=key, pool=_rows(self, index))


_rows = jax.jit(Resampling.rows)


class Jackknife(Resampling):
    """Leaves out each group of consecutive rows of ``pool`` in turn, so that ``size`` remain."""

    def rows(self, index: Array) -> Array:
        group, places = self.pool.size - self.size, jnp.arange(self.size)
        return self.pool[places + group * (places >= index * group)]
