"""Quick Weibull refits of claims that are seen in full: given the shape, the scale has a closed form."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.status import Status
from solvjax.core.types import Numbers
from solvjax.fitting.claims import Claims
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimate
from solvjax.fitting.logs import LogClaimsEstimator
from solvjax.fitting.scale_family import ScaleLikelihood
from solvjax.numerics.arrays import materialise
from solvjax.numerics.padding import Padded

_MOST_ROUGH_STEPS = 6
_LONGEST_ROUGH_STEP = 0.1
_LONGEST_LAST_STEP = 1e-3
"""Both as a share of the shape. Halley's step leaves an error of about its cube."""


def _halley_step(centred: Padded, shape: Array) -> tuple[Array, Array]:
    """The better shape, and there the log of the mean of ``exp(shape * centred)``.

    The profile of minus the log-likelihood is the size times that log, less the log of the shape. That log's
    derivatives are the cumulants of the values under those weights.
    """
    weights = materialise(centred.size.masked(jnp.exp(shape * centred.values)))
    total, *sums = materialise([(weights * centred.values**power).sum() for power in range(4)])
    mean, second, third = (each / total for each in sums)
    variance = second - mean**2
    skew = third - 3 * mean * second + 2 * mean**3
    curvature = variance + 1 / shape**2
    newton = (1 / shape - mean) / curvature
    damping = 1 + newton * (skew - 2 / shape**3) / (2 * curvature)
    step = jnp.maximum(newton / jnp.maximum(damping, 0.5), -shape / 2)
    change = step * (mean + step * (variance / 2 + step * skew / 6))
    return shape + step, jnp.log(total / centred.size.count) + change


def _rough_shape(centred: Padded, first: Numbers) -> Array:
    """The shape to about three digits, from steps in float32. One is enough for most samples."""
    rough = Padded(materialise(centred.values.astype(np.float32)), centred.size)

    def advance(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        shape, _, steps = state
        better = _halley_step(rough, shape)[0]
        return better, jnp.abs(better - shape) > _LONGEST_ROUGH_STEP * shape, steps + 1

    start = jnp.asarray(first, np.float32), jnp.array(True), 0
    return lax.while_loop(lambda state: state[1] & (state[2] < _MOST_ROUGH_STEPS), advance, start)[0]


@dataclasses.dataclass(frozen=True)
class WeibullProfile(LogClaimsEstimator, ScaleLikelihood):
    """Halley's steps in float32, and one in full precision. The thorough variant redoes what needs more."""

    def estimate(self, digest: Padded, start: Distribution | None) -> Estimate:  # type: ignore[override]
        mean = digest.mean(digest.values)
        centred = Padded(digest.values - mean, digest.size)
        first = start.parameters["shape"] if isinstance(start, self.family) else 1 / centred.deviation()
        near = _rough_shape(centred, first).astype(mean.dtype)
        shape, log_mean = _halley_step(centred, near)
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
