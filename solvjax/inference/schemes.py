"""Ways to make replicate number ``index`` and refit it, each a pure function of that number."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from solvjax.core.record import Record, static
from solvjax.fitting.estimator import Estimate, Estimator
from solvjax.fitting.losses import LossModel
from solvjax.fitting.model import covariate
from solvjax.fitting.ranked import RankedEstimator
from solvjax.numerics import streams
from solvjax.numerics.arrays import materialise
from solvjax.numerics.selection import first_maximum
from solvjax.numerics.special import log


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


class _Below(LossModel):
    """A model's losses, given that they are smaller than the one exceeded with probability ``record``."""

    model: Any = covariate()
    record: Any = covariate()

    def log_draw(self, survival: Array) -> Array:
        below = self.record + (1 - self.record) * survival
        return self.model.log_draw(jnp.minimum(below, 1 - jnp.finfo(below.dtype).epsneg))


class BeforeRecord(Parametric):
    """The lowest ``size`` of ``size + 1`` draws from ``model``: a sample as it is just before a record."""

    def refit(self, index: Array) -> Estimate:
        key = jax.random.fold_in(self.key, index)
        estimator = self.estimator
        if isinstance(estimator, RankedEstimator) and isinstance(self.model, LossModel) and not estimator.deductible:
            # Given the largest, the others are independent draws below it, which keeps the quick way to the top.
            record = -jnp.expm1(log(streams.uniform(key, 1, skip=self.size)[0]) / (self.size + 1))
            return estimator.estimate(
                estimator.draw(_Below(self.model, materialise(record)), key, self.size), self.model
            )
        sample = estimator.observe(self.model, key, self.size + 1)
        lowest = jnp.where(jnp.arange(self.size) == first_maximum(sample), sample[-1], sample[:-1])
        return estimator.estimate(estimator.digest(lowest), self.model)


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
        group = self.pool.size - self.size
        places = jnp.arange(self.size)
        return self.pool[places + group * (places >= index * group)]
