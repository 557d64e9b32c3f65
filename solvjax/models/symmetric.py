"""The normal and Student's t, for results that may be gains as well as losses."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats
from jax.scipy.special import betainc, log_ndtr, ndtr, ndtri
from scipy import special

from solvjax.core.types import Real
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.parameters import parameter
from solvjax.numerics.special import HALF_LOG_2PI
from solvjax.runtime.compiling import method


def _straight(mean: Array, deviation: Array, scores: Array) -> Array:
    return mean + deviation * scores


class Normal(Distribution):
    """A normal loss."""

    mean: Real = 0.0  # type: ignore[assignment]
    deviation: Real = parameter(above=0, default=1.0)

    @method
    def log_density(self, x: Array) -> Array:
        return -(((x - self.mean) / self.deviation) ** 2) / 2 - jnp.log(self.deviation) - HALF_LOG_2PI

    @method
    def log_survival(self, x: Array) -> Array:
        return log_ndtr((self.mean - x) / self.deviation)

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return self.mean - self.deviation * ndtri(chance)

    @method
    def limited_mean(self, x: Array) -> Array:
        cap = jnp.where(x == jnp.inf, self.mean, x)
        excess = self.deviation**2 * self.density(cap) - (cap - self.mean) * self.survival(cap)
        return self.mean - jnp.where(x == jnp.inf, 0, excess)

    @property
    def tail_index(self) -> Real:
        return math.inf

    lower_tail_index = tail_index

    @method
    def cdf(self, x: Array) -> Array:
        return ndtr((x - self.mean) / self.deviation)

    @method
    def inverse_cdf(self, level: Array) -> Array:
        return self.mean + self.deviation * ndtri(level)

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        return np.asarray(self.mean + self.deviation * scores)

    def score_sampler(self) -> Callable[[Array], Array]:
        return jax.tree_util.Partial(_straight, self.mean, self.deviation)


class StudentT(Distribution):
    """``centre`` plus ``scale`` times Student's t with ``df`` degrees of freedom."""

    df: Real = parameter(above=0)
    centre: Real = 0.0
    scale: Real = parameter(above=0, default=1.0)

    @method
    def log_density(self, x: Array) -> Array:
        return stats.t.logpdf(x, self.df, self.centre, self.scale)

    @method
    def log_survival(self, x: Array) -> Array:
        t = (x - self.centre) / self.scale
        # Near the centre, the first form would lose half its digits.
        far = betainc(self.df / 2, 0.5, self.df / (self.df + jnp.maximum(t**2, 1e-4))) / 2
        near = 0.5 - betainc(0.5, self.df / 2, jnp.minimum(t**2, 1e-4) / (self.df + t**2)) / 2
        one_tail = jnp.where(t**2 < 1e-4, near, far)
        return jnp.where(t > 0, jnp.log(one_tail), jnp.log1p(-one_tail))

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
