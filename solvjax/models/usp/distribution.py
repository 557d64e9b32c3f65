"""Yearly losses that are lognormal around a multiple of the year's volume."""

from __future__ import annotations

import math

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import column, is_traced, probability
from solvjax.core.errors import InputError
from solvjax.core.types import Floats, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate, parameter
from solvjax.models.lognormal import Lognormal
from solvjax.models.usp.criterion import log_variances
from solvjax.numerics import streams
from solvjax.runtime.compiling import as_float


class YearlyLosses(Distribution):
    """The functions of ``USP``, which its estimator needs too. Each has the years along its last axis."""

    describes = "years"
    is_positive = True

    volumes: Floats = covariate()
    beta: Real = parameter(above=0)
    sigma: Real = parameter(above=0)
    delta: Real = parameter(minimum=0, maximum=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_traced(self.volumes):
            volumes = column(self.volumes, "volumes")
            volumes.require_positive()
            vars(self)["volumes"] = as_float(volumes.values)

    @property
    def gamma(self) -> Array:
        """The regulation's ``ln(sigma / beta)``."""
        return jnp.log(self.sigma / self.beta)

    def losses_at(self, volumes: npt.ArrayLike) -> Lognormal:
        """The distribution of the loss of a year with each of these volumes."""
        volumes = as_float(volumes)
        # A batch of models has its axes before that of the years.
        beta, gamma, delta, mean_volume = (
            as_float(part)[..., None] if np.ndim(part) else part
            for part in (self.beta, self.gamma, self.delta, self.volumes.mean(axis=-1))
        )
        variances = log_variances(delta, gamma, mean_volume / volumes)
        return Lognormal.unchecked(mu=jnp.log(beta * volumes) - variances / 2, sigma=jnp.sqrt(variances))

    @method
    def log_density(self, x: Array) -> Array:
        """Log of the density of each year's loss."""
        return self.losses_at(self.volumes).log_density(x)

    @method
    def log_survival(self, x: Array) -> Array:
        return self.losses_at(self.volumes).log_survival(x)

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return self.losses_at(self.volumes).inverse_survival(chance)

    @method
    def limited_mean(self, x: Array) -> Array:
        return self.losses_at(self.volumes).limited_mean(x)

    @property
    def tail_index(self) -> Real:
        return math.inf

    @method
    def residuals(self, losses: Array) -> Array:
        """Standardised log-losses: independent standard normals, if the model is true."""
        years = self.losses_at(self.volumes)
        return (jnp.log(losses) - years.mu) / years.sigma

    def quantile(self, level: npt.ArrayLike) -> Array:
        """Each year's loss quantile, along a new last axis."""
        probability(level, "level")
        return self.inverse_cdf(as_float(level)[..., None])

    @method
    def mean(self) -> Array:
        """Each year's expected loss."""
        return as_float(self.beta)[..., None] * self.volumes

    def sample(self, key: Array, size: int | None = None) -> Array:  # type: ignore[override]
        """One loss for each year; or, for a multiple of their number, several histories in a row."""
        count = self.volumes.size
        if size is not None and size % count:
            raise InputError(f"The model has {count} years, so it cannot give {size} draws. Ask for whole histories.")
        years = self.losses_at(self.volumes)
        return jnp.exp(years.mu + years.sigma * streams.normal(key, size or count).reshape(-1, count)).ravel()

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: streams.RandomState = None) -> np.ndarray:
        """Draws of a shape that ends in the number of years; by default one history."""
        if np.ndim(self.mean()) > 1:
            return self.losses_at(self.volumes).rvs(size, random_state)
        return super().rvs(self.volumes.size if size is None else size, random_state)
