"""The jump-diffusion's functions as Poisson mixtures of normals.

Each takes one vector: a return or a level, then the drift, sigma, intensity, jump sigma and jump mean.
"""

import jax
import jax.numpy as jnp
from jax import Array

from solvjax.numerics.poisson import log_mixture, reversible
from solvjax.numerics.roots import newton_in_bracket
from solvjax.numerics.special import HALF_LOG_2PI, normal_hazard, upper_deviate

_INTENSITY = 3


def _given(point: Array, jumps: Array) -> tuple[Array, Array]:
    """The return's deviate and standard deviation, given the number of jumps."""
    x, drift, sigma, _, jump_sigma, jump_mean = point
    deviation = jnp.sqrt(sigma**2 + jumps * jump_sigma**2)
    return (x - drift - jumps * jump_mean) / deviation, deviation


@reversible
def log_density(point: Array) -> Array:
    """Log of the density. The series stops on the bound that no later term exceeds the next normal's peak."""

    def log_peak(jumps: Array) -> Array:
        return -jnp.log(_given(point, jumps)[1]) - HALF_LOG_2PI

    return log_mixture(point[_INTENSITY], lambda jumps: log_peak(jumps) - _given(point, jumps)[0] ** 2 / 2, log_peak)


def _log_survival(point: Array) -> Array:
    return log_mixture(point[_INTENSITY], lambda jumps: normal_hazard(_given(point, jumps)[0])[1], jnp.zeros_like)


log_survival = reversible(_log_survival)


@reversible
def log_excess(point: Array) -> Array:
    """Log of the expected excess over the return."""

    def log_term(jumps: Array) -> Array:
        z, deviation = _given(point, jumps)
        hazard, log_beyond = normal_hazard(z)
        return log_beyond + jnp.log(deviation * jnp.maximum(hazard - z, 1e-30))

    def log_ceiling(jumps: Array) -> Array:
        x, drift, *_, jump_mean = point
        return jnp.log(_given(point, jumps)[1] + jnp.abs(x - drift) + jumps * jnp.abs(jump_mean))

    return log_mixture(point[_INTENSITY], log_term, log_ceiling)


@jax.custom_jvp
def exceeded(point: Array) -> Array:
    """The return exceeded with a probability of at most one half."""
    probability, drift, sigma, intensity, jump_sigma, jump_mean = point
    mean = drift + intensity * jump_mean
    deviation = jnp.sqrt(sigma**2 + intensity * (jump_sigma**2 + jump_mean**2))
    # Cantelli's inequality brackets the answer.
    low, high = mean - deviation, mean + deviation / jnp.sqrt(probability)
    start = mean + deviation * upper_deviate(jnp.maximum(probability, 1e-18))
    return newton_in_bracket(
        lambda x: jnp.log(probability) - _log_survival(point.at[0].set(x)), low, high, start, sigma
    )


@exceeded.defjvp
def _exceeded_with_tangent(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (point,) = points
    (tangent,) = tangents
    root = exceeded(point)
    slopes = jax.grad(log_survival)(point.at[0].set(root))
    return root, (tangent[0] / point[0] - slopes[1:] @ tangent[1:]) / slopes[0]
