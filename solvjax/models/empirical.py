"""Observed amounts as a distribution."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from solvjax.core.checks import Data, column
from solvjax.core.types import Floats, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate
from solvjax.numerics.arrays import materialise
from solvjax.numerics.padding import capacity_for
from solvjax.numerics.selection import last_reached, sums_before


def _picked(ascending: Array, scores: Array) -> Array:
    return ascending.at[(ndtr(scores) * ascending.size).astype(jnp.int32)].get(mode="clip")


class Empirical(Distribution):
    """The empirical distribution, which gives each value the same probability.

    Its quantiles are order statistics, without interpolation, and its density is the probability mass.

    Args:
        values: The observed amounts, in any order.

    Raises:
        InputError: If the values are not one column of finite numbers.

    Examples:
        >>> import solvjax as sj
        >>> float(sj.lines.Empirical([9.0, 1.0, 3.0, 2.0]).quantile(0.75))
        3.0
    """

    values: Floats = covariate(axes=1)

    def __post_init__(self) -> None:
        vars(self)["values"] = np.sort(column(self.values, "values").values)

    @classmethod
    def padded(cls, values: Data) -> Self:
        """The same distribution, filled up with infinities so that data sets of many sizes share compiled code."""
        ascending = np.sort(column(values, "values").values)
        spare = capacity_for(len(ascending)) - len(ascending)
        return cls.unchecked(values=np.pad(ascending, (0, spare), constant_values=np.inf))

    def _count(self) -> Array:
        return jnp.isfinite(self.values).sum()

    def _at_most(self, x: Array) -> Array:
        return jnp.minimum(jnp.searchsorted(self.values, x, side="right"), self._count())

    @method
    def log_density(self, x: Array) -> Array:
        return jnp.log((self._at_most(x) - jnp.searchsorted(self.values, x, side="left")) / self._count())

    @method
    def log_survival(self, x: Array) -> Array:
        return jnp.log((self._count() - self._at_most(x)) / self._count())

    @method
    def inverse_survival(self, chance: Array) -> Array:
        # The margin keeps a level that is a whole number of values from passing it by a rounding error.
        above = jnp.floor(chance * self._count() + 1e-9).astype(int)
        return jnp.asarray(self.values)[jnp.maximum(self._count() - 1 - above, 0)]

    @method
    def limited_mean(self, x: Array) -> Array:
        running_total = jnp.cumsum(jnp.append(0, jnp.where(jnp.isfinite(self.values), self.values, 0)))
        below = self._at_most(x)
        capped = self._count() - below
        return (running_total[below] + capped * jnp.where(capped > 0, x, 0)) / self._count()

    @property
    def tail_index(self) -> Real:
        return math.inf

    lower_tail_index = tail_index

    def score_sampler(self) -> Callable[[Array], Array]:
        return jax.tree_util.Partial(_picked, self.values[np.isfinite(self.values)])


class Discrete(Distribution):
    """A few ascending ``values``, with probabilities ``weights``."""

    values: Floats = covariate(axes=1)
    weights: Floats = covariate(axes=1)

    def _mean_of(self, term: Callable[[Array], Array], like: Array) -> Array:
        values, weights = (jnp.reshape(part, (-1, *[1] * like.ndim)) for part in (self.values, self.weights))
        return materialise((weights * term(values)).sum(axis=0))

    @method
    def log_density(self, x: Array) -> Array:
        return jnp.log(self._mean_of(lambda values: values == x, x))

    @method
    def log_survival(self, x: Array) -> Array:
        return jnp.log(self._mean_of(lambda values: values > x, x))

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return last_reached(sums_before(self.weights[:-1]), 1 - chance, self.values)[0]

    @method
    def limited_mean(self, x: Array) -> Array:
        return self._mean_of(lambda values: jnp.minimum(values, x), x)

    @property
    def tail_index(self) -> Real:
        return math.inf

    lower_tail_index = tail_index
