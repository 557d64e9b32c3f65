"""A tail that is a chain of Pareto pieces."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from solvjax.core.types import Floats, Real
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate, parameter
from solvjax.fitting.distributions.tail import Tail
from solvjax.numerics.arrays import materialise
from solvjax.numerics.selection import last_reached, sums_before
from solvjax.numerics.special import integral_of_decay, log


class PiecewisePareto(Tail):
    """Piece ``j`` has the index ``alphas[j]``, and starts at ``threshold exp(starts[j])``. The last has no end."""

    is_positive = True

    threshold: Real = parameter(above=0)
    tail_mass: Real = parameter(above=0, maximum=1)
    starts: Floats = covariate(axes=1)
    alphas: Floats = covariate(axes=1)

    def _hazards(self) -> Array:
        """Minus the log-probability that a loss above the threshold reaches each piece."""
        return sums_before(self.alphas[:-1] * jnp.diff(self.starts))

    def _locate(self, x: Array, *tables: Floats) -> list[Array]:
        """How far into its piece each amount lies, on a log scale, and each table's entry for that piece."""
        ratio = jnp.maximum(jnp.where(x == jnp.inf, 1, x) / self.threshold, 1)
        span = materialise(jnp.where(x == jnp.inf, jnp.inf, log(materialise(ratio))))
        start, *entries = last_reached(self.starts, span, self.starts, *tables)
        return [span - start, *entries]

    @method
    def log_density(self, x: Array) -> Array:
        value = self.log_survival(x) + jnp.log(self._locate(x, self.alphas)[1] / jnp.maximum(x, self.threshold))
        return jnp.where(x < self.threshold, -jnp.inf, value)

    @method
    def log_survival(self, x: Array) -> Array:
        within, alpha, hazard = self._locate(x, self.alphas, self._hazards())
        return jnp.where(x < self.threshold, 0, jnp.log(self.tail_mass) - hazard - alpha * within)

    @method
    def inverse_survival(self, chance: Array) -> Array:
        """The loss exceeded with this probability, which must be at most the tail's mass."""
        wanted = jnp.log(self.tail_mass / chance)
        hazards = self._hazards()
        start, alpha, hazard = last_reached(hazards, wanted, self.starts, self.alphas, hazards)
        return jnp.where(wanted >= -1e-12, self.threshold * jnp.exp(start + (wanted - hazard) / alpha), jnp.nan)

    @method
    def limited_mean(self, x: Array) -> Array:
        heights = self.tail_mass * self.threshold * jnp.exp(self.starts - self._hazards())
        passed = sums_before(heights[:-1] * integral_of_decay(jnp.asarray(self.alphas[:-1]) - 1, jnp.diff(self.starts)))
        within, alpha, height, before = self._locate(x, self.alphas, *materialise((heights, passed)))
        return jnp.minimum(x, self.threshold) + before + height * integral_of_decay(alpha - 1, within)

    @property
    def tail_index(self) -> Real:
        return self.alphas[-1]

    @property
    def mass_above(self) -> Real:
        return self.tail_mass

    @property
    def above(self) -> Self:
        return self.replace_unchecked(tail_mass=1.0)
