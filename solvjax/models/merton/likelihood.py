"""The jump-diffusion likelihood of standardised returns, in coordinates that suit Newton's method.

A point holds the mean, the diffusion's variance, the log intensity, the variance that the jumps' spread
adds and, if fitted, the jump mean times the root of the intensity. The data fix the total variance
far better than its parts, and in these coordinates that ridge is straight.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln

from solvjax.numerics.arrays import materialise
from solvjax.numerics.padding import Padded
from solvjax.numerics.poisson import log_tail_bound
from solvjax.numerics.special import HALF_LOG_2PI, log

LEAST_SIGMA = 0.1
"""Of the sample's deviation. Without a floor, the likelihood grows without bound as sigma falls."""
MOST_INTENSITY = 10.0
LOWER = -10, LEAST_SIGMA**2, math.log(1e-7), 1e-6, -5
UPPER = 10, 5, math.log(MOST_INTENSITY), 50, 5
SCALE = 0.2, 0.25, 1, 0.25, 0.25


def parameters_at(point: Array) -> tuple[Array, ...]:
    """Drift, variance of the diffusion, intensity, variance of a jump, and jump mean."""
    intensity = jnp.exp(point[2])
    jump_mean = point[4] * jnp.exp(-point[2] / 2) if point.size == 5 else jnp.zeros_like(intensity)
    return point[0] - intensity * jump_mean, point[1], intensity, point[3] * jnp.exp(-point[2]), jump_mean


def moment_estimates(standardised: Padded) -> tuple[Array, Array, Array]:
    """The diffusion's variance, the intensity and the jumps' variance, from the cumulants; maybe infeasible."""
    third, fourth, sixth = (standardised.mean(standardised.values**power) for power in (3, 4, 6))
    kurtosis = fourth - 3
    jump_variance = (sixth - 15 * fourth - 10 * third**2 + 30) / (5 * kurtosis)
    intensity = kurtosis / (3 * jump_variance**2)
    return 1 - intensity * jump_variance, intensity, intensity * jump_variance


def _quadratics(point: Array, terms: int) -> Array:
    """For each number of jumps, the coefficients of 1, x and x^2 in the log of its weighted normal."""
    drift, diffusion, intensity, jump_variance, jump_mean = parameters_at(point)
    jumps = np.arange(float(terms))
    mean = drift + jumps * jump_mean
    variance = diffusion + jumps * jump_variance
    log_weight = jumps * point[2] - intensity - (gammaln(jumps + 1) + HALF_LOG_2PI)
    precision = 1 / variance
    return jnp.stack([log_weight - (log(variance) + mean**2 * precision) / 2, mean * precision, -precision / 2])


def _shares(quadratics: Array, x: Array) -> tuple[Array, Array]:
    """The log-density at each ``x``, and each term's share of it."""
    logs = materialise(quadratics[0, :, None] + x * (quadratics[1, :, None] + x * quadratics[2, :, None]))
    top = logs.max(axis=0)
    parts = materialise(jnp.exp(logs - top))
    total = parts.sum(axis=0)
    return top + log(total), materialise(parts * (1 / total))


def log_densities(point: Array, x: Array, terms: int) -> Array:
    """The log-density from the first ``terms`` terms."""
    return _shares(_quadratics(point, terms), x)[0]


def truncation_error(point: Array, least_log_density: Array, terms: int) -> Array:
    """A bound on what the omitted terms add to any log-density that is at least the given one."""
    _, diffusion, intensity, jump_variance, _ = parameters_at(point)
    log_peak = -jnp.log(diffusion + terms * jump_variance) / 2 - HALF_LOG_2PI
    return jnp.exp(log_tail_bound(jnp.full_like(intensity, terms), intensity) + log_peak - least_log_density)


def derivatives(point: Array, x: Array, weights: Array, terms: int) -> tuple[Array, Array, Array]:
    """Minus the weighted log-likelihood, with its gradient and Hessian.

    Autodiff differentiates the few coefficients. The data then enter through two matrix products,
    which is far cheaper than carrying second derivatives through every term of every return.
    """

    def with_value(point: Array) -> tuple[Array, Array]:
        return (_quadratics(point, terms),) * 2

    def with_slopes(point: Array) -> tuple[Array, tuple[Array, Array]]:
        slopes, quadratics = jax.jacfwd(with_value, has_aux=True)(point)
        return slopes, (slopes, quadratics)

    curvatures, (slopes, quadratics) = materialise(jax.jacfwd(with_slopes, has_aux=True)(point))
    log_density, shares = _shares(quadratics, x)
    powers = materialise(jnp.stack([x**power for power in range(5)]))
    moments = (powers * weights) @ shares.T
    constant, linear, square = jnp.einsum("mjp,jk->mpk", slopes, shares)
    scores = materialise(constant + x * (linear + x * square))
    paired = moments[np.add.outer(np.arange(3), np.arange(3))]
    within = jnp.einsum("mjp,mjq->pq", slopes, (paired[..., None] * slopes).sum(axis=1))
    hessian = jnp.einsum("mj,mjpq->pq", moments[:3], curvatures) + within - (scores * weights) @ scores.T
    return -weights @ log_density, -scores @ weights, -hessian
