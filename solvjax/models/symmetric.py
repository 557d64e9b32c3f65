"""The normal and Student's t, for results that may be gains as well as losses."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats
from jax.scipy.special import log_ndtr, ndtr, ndtri
from scipy import special

from solvjax.core.checks import is_traced
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import parameter
from solvjax.numerics import student
from solvjax.numerics.special import HALF_LOG_2PI


def _straight(mean: Array, deviation: Array, scores: Array) -> Array:
    return mean + deviation * scores


class _CallableFloat(float):
    def __call__(self) -> float:
        return float(self)


class _CallableArray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, values: Array) -> None:
        self._values = values

    def __call__(self) -> Array:
        return self._values

    __jax_array__ = __call__

    def __array__(self, *options: Any, **named: Any) -> np.ndarray:
        return np.asarray(self._values, *options, **named)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> Any:
        return getattr(jnp, ufunc.__name__)(*map(jnp.asarray, inputs))

    def __getitem__(self, index: Any) -> Array:
        return self._values[index]

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_values"), name)

    def __repr__(self) -> str:
        return repr(self._values)


class Normal(Distribution):
    """The normal distribution, for a result that may be a gain as well as a loss.

    Args:
        mean: The mean. The attribute can also be called, as ``mean()`` can on every distribution.
        deviation: The standard deviation, above 0.

    Examples:
        >>> import solvjax as sj
        >>> round(float(sj.lines.Normal(mean=100.0, deviation=10.0).quantile(0.995)), 2)
        125.76
    """

    mean: Real = 0.0  # type: ignore[assignment]
    deviation: Real = parameter(above=0, default=1.0)

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name != "mean":
            return value
        return _CallableArray(value) if is_traced(value) or np.ndim(value) else _CallableFloat(value)

    @property
    def _centre(self) -> Real:
        return self.parameters["mean"]

    @method
    def log_density(self, x: Array) -> Array:
        return -(((x - self._centre) / self.deviation) ** 2) / 2 - jnp.log(self.deviation) - HALF_LOG_2PI

    @method
    def log_survival(self, x: Array) -> Array:
        return log_ndtr((self._centre - x) / self.deviation)

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return self._centre - self.deviation * ndtri(chance)

    @method
    def limited_mean(self, x: Array) -> Array:
        cap = jnp.where(x == jnp.inf, self._centre, x)
        excess = self.deviation**2 * self.density(cap) - (cap - self._centre) * self.survival(cap)
        return self._centre - jnp.where(x == jnp.inf, 0, excess)

    @property
    def tail_index(self) -> Real:
        return math.inf

    lower_tail_index = tail_index

    @method
    def cdf(self, x: Array) -> Array:
        return ndtr((x - self._centre) / self.deviation)

    @method
    def inverse_cdf(self, level: Array) -> Array:
        return self._centre + self.deviation * ndtri(level)

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        return np.asarray(self._centre + self.deviation * scores)

    def score_sampler(self) -> Callable[[Array], Array]:
        return jax.tree_util.Partial(_straight, self._centre, self.deviation)


class StudentT(Distribution):
    """The location-scale Student's t distribution: ``centre + scale * T``.

    Args:
        df: The degrees of freedom of ``T``, above 0, which are the index of both tails.
        centre: The median.
        scale: The scale, above 0. It is not the standard deviation.

    Examples:
        >>> import solvjax as sj
        >>> round(float(sj.lines.StudentT(df=4.0).density(0.0)), 4)
        0.375
    """

    df: Real = parameter(above=0)
    centre: Real = 0.0
    scale: Real = parameter(above=0, default=1.0)

    @method
    def log_density(self, x: Array) -> Array:
        return stats.t.logpdf(x, self.df, self.centre, self.scale)

    @method
    def log_survival(self, x: Array) -> Array:
        is_finite = abs(x) < 1e150
        t = (jnp.where(is_finite, x, self.centre) - self.centre) / self.scale
        log_tail = student.log_tail(student.deviate_of(jnp.where(t > 0, t, -t), self.df), self.df)
        at_ends = jnp.where(x > 0, -jnp.inf, jnp.where(x < 0, 0, jnp.nan))
        return jnp.where(is_finite, jnp.where(t > 0, log_tail, jnp.log1p(-jnp.exp(log_tail))), at_ends)

    @method
    def limited_mean(self, x: Array) -> Array:
        cap = jnp.where(x == jnp.inf, self.centre, x)
        gap = cap - self.centre
        excess = (self.df * self.scale**2 + gap**2) / (self.df - 1) * self.density(cap) - gap * self.survival(cap)
        return jnp.where(self.df > 1, self.centre - jnp.where(x == jnp.inf, 0, excess), jnp.nan)

    @property
    def tail_index(self) -> Real:
        return self.df

    lower_tail_index = tail_index

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        both_tails = special.erfc(np.abs(scores) / math.sqrt(2))
        beyond = special.betaincinv(self.df / 2, 0.5, both_tails)
        within = special.betainccinv(0.5, self.df / 2, both_tails)
        t = np.sign(scores) * np.sqrt(self.df * within / np.maximum(beyond, 1e-300))
        return np.asarray(self.centre + self.scale * t)
