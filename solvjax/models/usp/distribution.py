"""Yearly losses that are lognormal around a multiple of the year's volume."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike

from solvjax.core.checks import column, is_traced
from solvjax.fitting.estimator import Estimator
from solvjax.fitting.fit import Fit, fit_once
from solvjax.fitting.model import Model, covariate, parameter, with_options
from solvjax.models.lognormal import Lognormal
from solvjax.models.usp.criterion import log_variances
from solvjax.models.usp.estimators import USPEstimator
from solvjax.numerics import streams
from solvjax.runtime.compiling import as_float, at_level, method


class USP(Model):
    """Losses ``y`` of mean ``beta x`` and variance ``sigma^2 ((1 - delta) mean(x) x + delta x^2)``.

    ``x`` holds the yearly ``volumes``. ``sigma`` is before the small-sample factor and credibility.
    """

    volumes: Any = covariate()
    beta: Any = parameter(above=0)
    sigma: Any = parameter(above=0)
    delta: Any = parameter(minimum=0, maximum=1)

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

    def losses_at(self, volumes: Any) -> Lognormal:
        """The distribution of the loss of a year with each of these volumes."""
        variances = log_variances(self.delta, self.gamma, self.volumes.mean() / as_float(volumes))
        return Lognormal.unchecked(mu=jnp.log(self.beta * as_float(volumes)) - variances / 2, sigma=jnp.sqrt(variances))

    @method
    def log_density(self, x: ArrayLike) -> Array:
        """Log of the density of each year's loss."""
        return self.losses_at(self.volumes).log_density(x)

    @method
    def residuals(self, losses: ArrayLike) -> Array:
        """Standardised log-losses: independent standard normals, if the model is true."""
        years = self.losses_at(self.volumes)
        return (jnp.log(losses) - years.mu) / years.sigma

    @at_level
    def quantile(self, level: Array) -> Array:
        """Each year's loss quantile, along the last axis."""
        years = self.losses_at(self.volumes)
        return jnp.exp(years.mu + years.sigma * ndtri(level)[..., None])

    def mean(self) -> Array:
        """Each year's expected loss."""
        return self.beta * self.volumes

    def sample(self, key: Array, size: int | None = None) -> Array:
        """One loss for each year."""
        years = self.losses_at(self.volumes)
        return jnp.exp(years.mu + years.sigma * streams.normal(key, self.volumes.size if size is None else size))

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """The global minimum of the regulation's criterion. It has no options."""
        return with_options(lambda: USPEstimator(cls), cls, options)

    @classmethod
    def fit(cls, volumes: Any, losses: Any) -> Fit:  # type: ignore[override]
        """Fit at least five consecutive years. The fit's ``data`` has a column of volumes and one of losses."""
        return fit_once(cls.estimator(), (volumes, losses))
