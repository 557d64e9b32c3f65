"""The jump-diffusion likelihood of standardised returns, in coordinates that suit Newton's method.

A point holds the mean, the diffusion's variance, the log intensity, the variance that the jumps' spread
adds and, if fitted, the jump mean times the root of the intensity. The data fix the total variance
far better than its parts, and in these coordinates that ridge is straight.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaln

from solvjax.numerics.arrays import materialise
from solvjax.numerics.padding import Padded
from solvjax.numerics.special import HALF_LOG_2PI, exp_of_negative, log

LEAST_SIGMA = 0.1
"""As a share of the sample's standard deviation. Without a floor, the likelihood grows without bound as sigma falls."""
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


class Series(NamedTuple):
    """The first ``terms`` numbers of jumps. ``rescaled`` weights sum to 1, so that too few still make a density."""

    terms: int
    rescaled: bool = False

    @property
    def jumps(self) -> np.ndarray:
        """The number of jumps in each term."""
        return np.arange(float(self.terms))

    def weights(self, log_intensity: Array) -> tuple[Array, Array, Array]:
        """The terms' log-weights, with the mean and the variance of the number of jumps."""
        logs = self.jumps * log_intensity - gammaln(self.jumps + 1)
        if not self.rescaled:
            intensity = jnp.exp(log_intensity)
            return logs - intensity, intensity, intensity
        total, first, second = materialise((jnp.exp(logs) * self.jumps ** np.arange(3)[:, None]).sum(axis=1))
        return logs - jnp.log(total), first / total, second / total - (first / total) ** 2


class _Mixture(NamedTuple):
    """Each term's mean and precision, and its ``parts`` of the density at each ``x``, which sum to ``total``."""

    mean: Array
    precision: Array
    parts: Array
    total: Array
    log_density: Array


def _mixture(point: Array, log_weights: Array, x: Array) -> _Mixture:
    drift, diffusion, _, jump_variance, jump_mean = materialise(parameters_at(point))
    jumps = np.arange(float(log_weights.size))
    variance = diffusion + jumps * jump_variance
    by_term = log_weights - log(variance) / 2 - HALF_LOG_2PI, drift + jumps * jump_mean, 1 / variance
    log_peak, mean, precision = materialise(by_term)
    logs = materialise(log_peak[:, None] - (x - mean[:, None]) ** 2 * (precision[:, None] / 2))
    top = logs.max(axis=0)
    parts = exp_of_negative(logs - top)
    total = materialise(parts.sum(axis=0))
    return _Mixture(mean, precision, parts, total, top + log(total))


def log_densities(point: Array, x: Array, series: Series) -> Array:
    """The log-density at each ``x``."""
    return _mixture(point, series.weights(point[2])[0], x).log_density


def truncation_error(point: Array, least_log_density: Array, terms: int) -> Array:
    """A bound on what the omitted terms add to any log-density that is at least the given one."""
    _, diffusion, intensity, jump_variance, _ = parameters_at(point)
    log_peak = -jnp.log(diffusion + terms * jump_variance) / 2 - HALF_LOG_2PI
    log_first_weight = terms * point[2] - intensity - math.lgamma(terms + 1)
    return jnp.exp(log_first_weight + log_peak - least_log_density) / jnp.maximum(1 - intensity / terms, 0)


def _term_slopes(point: Array, jumps: np.ndarray, mean_jumps: Array) -> tuple[Array, Array, Array]:
    """The derivatives of each term's log-weight, mean and half variance, with a row for each coordinate."""
    on_mean, on_diffusion, on_intensity, on_spread, on_shift = np.eye(5)[:, : point.size, None]
    root = materialise(jnp.exp(point[2] / 2))
    of_mean = on_mean + jnp.zeros(jumps.size)
    if point.size == 5:
        of_mean = of_mean + on_shift * (jumps / root - root) - on_intensity * point[4] * (jumps / root + root) / 2
    of_variance = on_diffusion + (on_spread - on_intensity * point[3]) * jumps * (1 / root**2)
    return materialise((on_intensity * (jumps - mean_jumps), of_mean, of_variance / 2))


def _sums_by_mean(mixture: _Mixture, x: Array, weights: Array) -> list[Array]:
    """For each term, the weighted sums of its first five derivatives by its mean, from the 0th, over the density."""
    powers = materialise(jnp.stack([x**power for power in range(5)]))
    moments = materialise(materialise(powers * (weights / mixture.total)) @ mixture.parts.T)
    # Hermite's recurrence. Each derivative is summed against the powers of x, and needs one more of the last.
    last, current, sums = [0.0] * 5, list(moments), [moments[0]]
    for order in range(4):
        following = [
            mixture.precision * (current[power + 1] - mixture.mean * current[power] - order * last[power])
            for power in range(4 - order)
        ]
        last, current = current, following
        sums.append(current[0])
    return materialise(sums)


def _scores(mixture: _Mixture, slopes: tuple[Array, Array, Array], x: Array) -> Array:
    """The gradient of the log-density at each ``x``. Each term's own is a quadratic in ``x``."""
    of_weight, of_mean, of_half_variance = slopes
    square = of_half_variance * mixture.precision**2
    linear = of_mean * mixture.precision - 2 * square * mixture.mean
    constant = of_weight - of_half_variance * mixture.precision - (linear + square * mixture.mean) * mixture.mean
    coefficients = materialise(jnp.concatenate([constant, linear, square]))
    constant, linear, square = materialise(coefficients @ mixture.parts).reshape(3, -1, x.size)
    return materialise((constant + x * (linear + x * square)) / mixture.total)


def derivatives(point: Array, x: Array, weights: Array, series: Series) -> tuple[Array, Array, Array]:
    """Minus the weighted log-likelihood, with its gradient and Hessian.

    A normal density's derivative by its variance is half its second by its mean. So every derivative of a term is a
    mixture of those by its mean, and the data enter through two matrix products, at a fraction of autodiff's cost.
    """
    log_weights, mean_jumps, variance_of_jumps = series.weights(point[2])
    mixture = _mixture(point, log_weights, x)
    slopes = _term_slopes(point, series.jumps, mean_jumps)
    sums = _sums_by_mean(mixture, x, weights)
    scores = _scores(mixture, slopes, x)
    gradient = materialise((scores * weights).sum(axis=1))

    paired = materialise([sum(slopes[other] * sums[own + other] for other in range(3)) for own in range(3)])
    within = slopes[0][:, None] * paired[0] + slopes[1][:, None] * paired[1] + slopes[2][:, None] * paired[2]
    hessian = materialise(within.sum(axis=2)) - materialise((scores[:, None] * (scores * weights)).sum(axis=2))
    # Only the log intensity bends the terms' weights, means and variances.
    on_intensity, on_spread, on_shift = np.eye(5)[2:, : point.size]
    bend = on_intensity * (point[3] * gradient[3] - variance_of_jumps * weights.sum()) / 2 - on_spread * gradient[3]
    if point.size == 5:
        root = jnp.exp(point[2] / 2)
        bend += on_intensity * point[4] * gradient[4] / 8 - on_shift * (sums[1] @ (series.jumps / root + root)) / 2
    bend = materialise(bend)
    hessian += on_intensity[:, None] * bend + bend[:, None] * on_intensity
    return materialise((-(weights * mixture.log_density).sum(), -gradient, -hessian))
