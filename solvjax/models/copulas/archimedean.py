"""The Clayton and Gumbel copulas, which are drawn from their frailties."""

from __future__ import annotations

import math
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr, xlogy
from jax.tree_util import Partial

from solvjax.core.checks import positive
from solvjax.core.record import static
from solvjax.core.types import Numbers, Real
from solvjax.models.copulas.base import Copula, Scores, check_number
from solvjax.models.copulas.family import Family
from solvjax.numerics import incomplete_gamma
from solvjax.numerics.special import deviate_from_log_tail, log, log1mexp, log_normal_cdf, normal_hazard
from solvjax.numerics.splines import Spline, knots
from solvjax.runtime.compiling import Kernel

_MOST_FITTED_THETA = 50.0


def log_gamma_by_score(shape: Real) -> Spline:
    """The log of a standard gamma variable, by its normal score."""
    return Spline.through(incomplete_gamma.inverse(*jnp.broadcast_arrays(shape, log_ndtr(-knots()))))


def _log_exponentials(draws: Array) -> Array:
    """Logs of standard exponentials that fall as the draws rise."""
    return log(jnp.maximum(-normal_hazard(-draws)[1], 1e-30))


def _score_of(log_level: Array) -> Array:
    low = log_level < -math.log(2)
    log_tail = jnp.where(low, log_level, log(jnp.maximum(-jnp.expm1(log_level), 1e-30)))
    return jnp.where(low, -1, 1) * deviate_from_log_tail(jnp.maximum(log_tail, -41))


def _clayton_scores(theta: Array, sign: Array, log_gamma: Spline, draws: Array) -> Array:
    return sign * _score_of(-jnp.logaddexp(0, _log_exponentials(draws[:-1]) - log_gamma(draws[-1])) / theta)


class Archimedean(Family):
    """A copula with one parameter, ``theta``, for all the pairs of lines."""

    independent_theta: ClassVar[float]

    theta: float
    survival: bool = static(default=False)

    @property
    def parameters(self) -> dict[str, Real]:
        return {"theta": self.theta}

    @property
    def is_near_independence(self) -> Real:
        return self.theta < self.independent_theta + 0.01

    @property
    def sign(self) -> float:
        """The factor that reflects the scores of a survival copula."""
        return -1.0 if self.survival else 1.0

    def coordinates(self, scores: Array) -> Array:
        """The log of minus the log of each level."""
        return log(-log_normal_cdf(self.sign * scores))

    def of_pairs(self, count: int) -> Array:
        return jnp.full((count * (count - 1) // 2, 1), self.theta)

    @classmethod
    def pair(cls, parameters: Array) -> Self:
        return cls.unchecked(theta=parameters[0], survival=False)


def _kendalls_tau(correlation: Array) -> Array:
    """A rough one for all the pairs, from the normal scores' correlations."""
    return jnp.clip(2 / math.pi * jnp.arcsin(correlation[np.triu_indices(len(correlation), 1)].mean()), 0.02, 0.9)


def _log_of_sum(powers: Array) -> Array:
    """``log(1 + sum(exp(powers) - 1))`` down the first axis, for positive powers of any size."""
    shift = jax.lax.stop_gradient(jnp.maximum(powers.max(axis=0) - 30, 0))
    return shift + jnp.log1p(jnp.expm1(powers - shift).sum(axis=0) + (1 - len(powers)) * jnp.expm1(-shift))


class Clayton(Archimedean):
    r"""The Clayton copula in $d$ dimensions, $C(u) = (\sum_i u_i^{-\theta} - d + 1)^{-1 / \theta}$.

    Its lower tail dependence, among the small losses, is $2^{-1 / \theta}$. Kendall's tau is $\theta / (\theta + 2)$.

    Args:
        theta: The strength of the dependence, above 0.
        survival: Whether to take the survival copula, whose tail dependence is among the large losses.

    Raises:
        InputError: If ``theta`` is out of range.

    Examples:
        >>> import solvjax as sj
        >>> lower, upper = sj.copulas.Clayton(theta=1.0, survival=True).tail_dependence()
        >>> float(lower[0, 1]), float(upper[0, 1])
        (0.0, 0.5)
    """

    factors = 1
    independent_theta = 0.0

    def __post_init__(self) -> None:
        positive(self.theta, "theta")
        check_number(self, "theta", lambda theta: theta > 0, "")

    def sampler(self, count: int) -> Scores:
        return Partial(_clayton_scores, 1.0 * self.theta, self.sign, _log_gamma_kernel(1 / self.theta))

    def log_density_at(self, coordinates: Array) -> Array:
        count, theta = len(coordinates), self.theta
        minus_logs = jnp.exp(coordinates)
        constant = jnp.log1p(theta * np.arange(count)).sum()
        return constant + (1 + theta) * minus_logs.sum(axis=0) - (count + 1 / theta) * _log_of_sum(theta * minus_logs)

    def conditional_log_cdf(self, coordinate: Array, given: Array) -> Array:
        own, other = self.theta * jnp.exp(coordinate), self.theta * jnp.exp(given)
        return -(1 + 1 / self.theta) * jax.nn.softplus(own + log1mexp(-own) - other)

    @classmethod
    def at(cls, point: Array, count: int) -> Self:
        return cls.unchecked(theta=jnp.expm1(point[0]), survival=False)

    @classmethod
    def starting_point(cls, correlation: Array, near: Copula | None) -> Array:
        tau = _kendalls_tau(correlation)
        return jnp.log1p(1.5 * tau / (1 - tau))[None]

    @classmethod
    def bounds(cls, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.log1p([1e-3]), np.log1p([_MOST_FITTED_THETA])

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        return 2 ** (-1 / self.theta), 0.0


def _gumbel_scores(index: Array, sign: Array, draws: Array) -> Array:
    # Kanter's positive stable variable, raised to its index.
    angle = math.pi * jnp.clip(jnp.exp(normal_hazard(-draws[-1])[1]), 1e-15, 1 - 1e-15)
    log_frailty = xlogy(index, jnp.sin(index * angle)) + xlogy(1 - index, jnp.sin((1 - index) * angle))
    log_frailty -= jnp.log(jnp.sin(angle)) + (1 - index) * _log_exponentials(draws[-2])
    return sign * _score_of(-jnp.exp(index * _log_exponentials(draws[:-2]) - log_frailty))


class Gumbel(Archimedean):
    r"""The Gumbel copula, $C(u) = \exp(-(\sum_i (-\log u_i)^\theta)^{1 / \theta})$.

    Its upper tail dependence, among the large losses, is $2 - 2^{1 / \theta}$. Kendall's tau is $1 - 1 / \theta$.

    Args:
        theta: The strength of the dependence, at least 1, which is independence.
        survival: Whether to take the survival copula, whose tail dependence is among the small losses.

    Raises:
        InputError: If ``theta`` is out of range.

    Examples:
        >>> import solvjax as sj
        >>> lower, upper = sj.copulas.Gumbel(theta=2.0).tail_dependence()
        >>> float(lower[0, 1]), round(float(upper[0, 1]), 4)
        (0.0, 0.5858)
    """

    factors = 2
    independent_theta = 1.0

    def __post_init__(self) -> None:
        message = f"The Gumbel copula's theta is {self.theta}, but must be 1 or more."
        check_number(self, "theta", lambda theta: (theta >= 1) & (theta < math.inf), message)

    def sampler(self, count: int) -> Scores:
        return Partial(_gumbel_scores, 1 / self.theta, self.sign)

    def log_density_at(self, coordinates: Array) -> Array:
        count, index = len(coordinates), 1 / self.theta
        log_sum = jax.nn.logsumexp(self.theta * coordinates, axis=0)
        root = jnp.exp(index * log_sum)
        # The generator's derivative of that order is a polynomial in the root, whose coefficients are all positive.
        powers = np.arange(count + 1)
        coefficients = jnp.asarray(powers == 0, coordinates.dtype)
        for order in range(count):
            coefficients = index * jnp.roll(coefficients, 1) + (order - index * powers) * coefficients
        margins = (jnp.log(self.theta) + (self.theta - 1) * coordinates + jnp.exp(coordinates)).sum(axis=0)
        return margins - root - count * log_sum + jnp.log(jnp.polyval(coefficients[::-1], root))

    def conditional_log_cdf(self, coordinate: Array, given: Array) -> Array:
        growth = jax.nn.softplus(self.theta * (coordinate - given)) / self.theta
        return -jnp.exp(given) * jnp.expm1(growth) - (self.theta - 1) * growth

    @classmethod
    def at(cls, point: Array, count: int) -> Self:
        return cls.unchecked(theta=jnp.exp(point[0]), survival=False)

    @classmethod
    def starting_point(cls, correlation: Array, near: Copula | None) -> Array:
        return -jnp.log1p(-_kendalls_tau(correlation))[None]

    @classmethod
    def bounds(cls, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(1), np.log([_MOST_FITTED_THETA])

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        return 0.0, 2 - 2 ** (1 / self.theta)


_log_gamma_kernel = Kernel(log_gamma_by_score)
