"""From the size of single claims to a year of them, with a Poisson number of claims."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import positive, probability
from solvjax.core.errors import InputError
from solvjax.core.record import Record

MOST_CLAIMS = 50_000


def return_level(model: Any, years: Any, claims_per_year: float = 1.0) -> Array:
    """The claim that is exceeded once in so many years on average."""
    positive(claims_per_year, "claims_per_year")
    if np.any(np.multiply(years, claims_per_year) <= 1):
        raise InputError(f"{years} years hold at most one claim, so they have no return level. Take a longer period.")
    return model.quantile(1 - 1 / np.multiply(years, claims_per_year))


class Spliced(Record):
    """A fitted ``tail`` above its threshold, and the observed losses below it."""

    tail: Any
    ascending: Array
    running_total: Array

    @classmethod
    def of(cls, tail: Any, losses: np.ndarray) -> "Spliced":
        """Join a tail model to its data."""
        ascending = np.sort(losses)
        return cls(tail, jnp.asarray(ascending), jnp.asarray(np.append(0, np.cumsum(ascending))))

    def quantile(self, level: Any) -> Array:
        """The tail's quantile, or the threshold if that is higher."""
        return jnp.fmax(self.tail.quantile(level), self.tail.threshold)

    def limited_mean(self, x: Array) -> Array:
        """Mean of the losses, each capped at ``x``."""
        edge = self.tail.threshold
        mass = self.tail.tail_mass
        capped = jnp.minimum(x, edge)
        body = jnp.maximum(jnp.searchsorted(self.ascending, edge, side="right"), 1)
        below = jnp.minimum(jnp.searchsorted(self.ascending, capped), body)
        in_body = (self.running_total[below] + (body - below) * capped) / body
        beyond = self.tail.limited_mean(jnp.maximum(x, edge)) - self.tail.limited_mean(edge)
        return (1 - mass) * in_body + mass * capped + beyond


@partial(jax.jit, static_argnums=(1, 2))
def _annual_quantile(model: Any, rate: float, level: float) -> Array:
    cells = 2 ** math.ceil(math.log2(max(4096, 16 * rate)))

    @jax.custom_batching.sequential_vmap  # one grid at a time, however many replicates there are
    def solve(model: Any) -> Array:
        # A claim above the cap is rarer than the level, and mean * cap bounds the variance of the rest.
        cap = model.quantile(1 - min(0.5, (1 - level) / (2 * rate)))
        mean = rate * model.limited_mean(cap)
        step = (1.25 * mean + 3 * cap + 4 * jnp.sqrt(mean * cap)) / cells
        # Each claim is shared between its two nearest grid points, which keeps the mean.
        survival = jnp.diff(model.limited_mean(step * jnp.arange(cells + 1))) / step
        masses = -jnp.diff(survival, prepend=1.0)
        tilt = jnp.exp(-16 * jnp.arange(cells) / cells)
        total = jnp.cumsum(jnp.fft.irfft(jnp.exp(rate * (jnp.fft.rfft(masses * tilt) - 1))) / tilt)
        place = jnp.argmax(total >= level)
        share = (level - total[place - 1]) / (total[place] - total[place - 1])
        return jnp.where(total[place] >= level, jnp.where(place > 0, step * (place - 0.5 + share), 0), jnp.nan)

    return solve(model)


def annual_quantile(model: Any, claims_per_year: float, level: float = 0.995) -> Array:
    """The quantile of a year's total, by a Fourier transform of the claim's distribution on a grid.

    An exponential tilt keeps a heavy tail from wrapping round. The result is NaN if the grid falls short.
    """
    positive(claims_per_year, "claims_per_year")
    probability(level, "level")
    if claims_per_year > MOST_CLAIMS:
        raise InputError(
            f"claims_per_year is {claims_per_year:,}, but at most {MOST_CLAIMS:,} are supported. Model the large "
            "claims apart."
        )
    return _annual_quantile(model, float(claims_per_year), float(level))
