"""Quick Weibull refits of claims that are seen in full: given the shape, the scale has a closed form."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.status import Status
from solvjax.fitting.claims import Claims
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimate
from solvjax.fitting.logs import LogClaimsEstimator
from solvjax.fitting.scale_family import ScaleLikelihood
from solvjax.numerics.arrays import materialise
from solvjax.numerics.newton import autodiff_of_one
from solvjax.numerics.padding import Padded

_ROUGH_STEPS = 3
_LONGEST_LAST_STEP = 1e-4
"""As a share of the shape. Newton's step then leaves an error of about its square."""


def _newton_step(centred: Padded, shape: Array) -> tuple[Array, Array]:
    """The better shape, and there the log of the mean of ``exp(shape * centred)``.

    The profile of minus the log-likelihood is the size times that log, less the log of the shape.
    """

    def log_mean(shape: Array) -> Array:
        return jnp.log(centred.mean(materialise(jnp.exp(shape * centred.values))))

    value, [slope], [[bend]] = autodiff_of_one(log_mean)(shape[None])
    step = jnp.maximum((1 / shape - slope) / (bend + 1 / shape**2), -shape / 2)
    return shape + step, value + step * (slope + step * bend / 2)


@dataclasses.dataclass(frozen=True)
class WeibullProfile(LogClaimsEstimator, ScaleLikelihood):
    """A few of Newton's steps in float32, and one in full precision. The thorough variant redoes what needs more."""

    def estimate(self, digest: Padded, start: Distribution | None) -> Estimate:  # type: ignore[override]
        mean = digest.mean(digest.values)
        centred = Padded(digest.values - mean, digest.size)
        rough = Padded(materialise(centred.values.astype(np.float32)), digest.size)
        first = start.parameters["shape"] if isinstance(start, self.family) else 1 / centred.deviation()
        near = jnp.asarray(first, np.float32)
        for _ in range(_ROUGH_STEPS):
            near = materialise(_newton_step(rough, near)[0])
        shape, log_mean = _newton_step(centred, near.astype(mean.dtype))
        model = self.family.unchecked(shape=shape, scale=jnp.exp(mean + log_mean / shape))
        value = digest.size.count * (jnp.log(shape) - log_mean - mean - 1)
        is_settled = jnp.abs(shape - near) < _LONGEST_LAST_STEP * shape
        return Estimate(model, value, jnp.where(is_settled, Status.CONVERGED, Status.NOT_CONVERGED))

    def thorough(self) -> ScaleLikelihood:  # type: ignore[override]
        return _FromLogs(self.family, self.observation, self.guess, steps=400)


@dataclasses.dataclass(frozen=True)
class _FromLogs(LogClaimsEstimator, ScaleLikelihood):
    """The general search, on the quick variant's digest."""

    def estimate(self, digest: Padded, start: Distribution | None) -> Estimate:  # type: ignore[override]
        return super().estimate(Claims(Padded(jnp.exp(digest.values), digest.size), self.observation), start)
