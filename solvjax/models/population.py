"""A large set of claims, taken as the truth from which samples are drawn."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import column
from solvjax.core.errors import InputError
from solvjax.core.types import Floats, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate

_LEAST_CLAIMS = 20
_ENOUGH_BEYOND = 20


class Population(Distribution):
    """The quantile function that runs in straight lines through the ``values``, each at the middle of its rank.

    So a sample repeats only the amounts that the claims themselves repeat. It never exceeds the largest.
    """

    values: Floats = covariate(axes=1)

    def __post_init__(self) -> None:
        vars(self)["values"] = np.sort(column(self.values, "claims").values)
        if len(self.values) < _LEAST_CLAIMS:
            raise InputError(f"A population needs at least {_LEAST_CLAIMS} claims, and there are {len(self.values)}.")

    def _locate(self, x: Array) -> tuple[Array, Array, Array]:
        """For each amount: the last value that it reaches, how far it lies towards the next, and the gap to that."""
        values = jnp.asarray(self.values)
        lower = jnp.clip(jnp.searchsorted(values, x, side="right") - 1, 0, values.size - 2)
        gap = values[lower + 1] - values[lower]
        return lower, jnp.clip((x - values[lower]) / jnp.where(gap > 0, gap, np.inf), 0, 1), gap

    def _is_inside(self, x: Array) -> Array:
        return (x >= self.values[0]) & (x < self.values[-1])

    @method
    def log_density(self, x: Array) -> Array:
        return jnp.where(self._is_inside(x), -jnp.log(self.values.size * self._locate(x)[2]), -jnp.inf)

    @method
    def log_survival(self, x: Array) -> Array:
        lower, share, _ = self._locate(x)
        inside = jnp.log((self.values.size - 0.5 - lower - share) / self.values.size)
        return jnp.where(self._is_inside(x), inside, jnp.where(x < self.values[0], 0, -jnp.inf))

    @method
    def inverse_survival(self, chance: Array) -> Array:
        values = jnp.asarray(self.values)
        place = jnp.clip((1 - chance) * values.size - 0.5, 0, values.size - 1)
        lower = jnp.minimum(place.astype(jnp.int32), values.size - 2)
        return values[lower] + (place - lower) * (values[lower + 1] - values[lower])

    @method
    def limited_mean(self, x: Array) -> Array:
        values, size = jnp.asarray(self.values), self.values.size
        areas = jnp.cumsum(jnp.append(0, jnp.diff(values) * (size - 1 - jnp.arange(size - 1))))
        lower, share, gap = self._locate(jnp.minimum(x, values[-1]))
        within = gap * share * (size - 0.5 - lower - share / 2)
        return jnp.minimum(x, values[0]) + (areas[lower] + within) / size

    @property
    def tail_index(self) -> Real:
        return math.inf

    lower_tail_index = tail_index


def population_warnings(truth: object, true_values: np.ndarray, size: int) -> tuple[str, ...]:
    """A warning if a truth rests on too few claims for samples of this size, which for a compound one is in years."""
    claims = getattr(truth, "claim", truth)
    if not isinstance(claims, Population):
        return ()
    count = len(claims.values)
    if claims is truth:
        beyond = np.sum(claims.values > np.nanmax(true_values, initial=-np.inf))
    else:
        size, beyond = round(size * truth.frequency.rate), np.inf  # type: ignore[attr-defined]
    if beyond >= _ENOUGH_BEYOND and 4 * size <= count:
        return ()
    cause = f"only {beyond:,} lie above the true value" if beyond < _ENOUGH_BEYOND else f"a sample holds {size:,}"
    return (
        f"The population has {count:,} claims, and {cause}. Its tail ends at its largest claim, as a real book's does "
        "not, so heavy-tailed methods look too cautious and the others too good. Study a fitted truth too.",
    )
