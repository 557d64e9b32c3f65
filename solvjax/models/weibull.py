"""The Weibull loss model."""

import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc, gammaln

from solvjax.core.types import Real
from solvjax.fitting.distribution import log_of_loss
from solvjax.fitting.model import Severity
from solvjax.fitting.parameters import parameter
from solvjax.runtime.compiling import method


class Weibull(Severity):
    """Losses that exceed ``x`` with probability ``exp(-(x / scale)^shape)``."""

    shape: Real = parameter(above=0)
    scale: Real = parameter(above=0)

    @method
    def log_density(self, x: Array) -> Array:
        outside, log_x = log_of_loss(x)
        log_hazard = self.shape * (log_x - jnp.log(self.scale))
        return jnp.where(outside, -jnp.inf, jnp.log(self.shape) - log_x + log_hazard - jnp.exp(log_hazard))

    @method
    def log_survival(self, x: Array) -> Array:
        outside, log_x = log_of_loss(x)
        return jnp.where(outside, 0, -jnp.exp(self.shape * (log_x - jnp.log(self.scale))))

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return self.scale * (-jnp.log(chance)) ** (1 / self.shape)

    @method
    def limited_mean(self, x: Array) -> Array:
        mean = self.scale * jnp.exp(gammaln(1 + 1 / self.shape))
        inside = (x > 0) & (x < jnp.inf)
        share = gammainc(1 / self.shape, -self.log_survival(jnp.where(inside, x, self.scale)))
        return jnp.where(inside, mean * share, jnp.minimum(x, mean))

    @property
    def tail_index(self) -> Real:
        return math.inf

    @classmethod
    def guess(cls, data: Array) -> Self:
        """The model with the data's mean and deviation of the logarithm."""
        shape = math.pi / math.sqrt(6) / jnp.log(data).std()
        return cls.unchecked(shape=shape, scale=jnp.exp(jnp.log(data).mean() + np.euler_gamma / shape))
