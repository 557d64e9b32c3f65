"""Copulas. Each turns independent normal draws into the lines' normal scores.

``survival=True`` reflects a copula, which moves Clayton's dependence to the large losses and
Gumbel's to the small ones. The others are symmetric.
"""

import functools
import math
from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array
from jax.scipy.special import xlogy
from jax.tree_util import Partial
from scipy import special

from solvjax.core.checks import positive
from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.types import Numbers
from solvjax.models.gamma import gamma_at_score
from solvjax.numerics.arrays import materialise
from solvjax.numerics.special import deviate_from_log_tail, log, log1p, normal_hazard, polynomial
from solvjax.numerics.splines import Spline

__all__ = ["Clayton", "Comonotonic", "Gaussian", "Gumbel", "Independent", "StudentT"]

Correlation = float | list[list[float]] | np.ndarray
"""A matrix, or one number for every pair of lines."""
Scores = Callable[[Array], Array]
"""From draws, a row for each line and then the copula's own ``factors``, to a row of scores for each line."""


def checked_correlation(correlation: npt.ArrayLike, count: int, definite: bool = True) -> np.ndarray:
    """A valid correlation matrix, from one or from a single number for every pair."""
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The correlation must be one number, or rows of numbers of equal length.") from None
    matrix = matrix + (1 - matrix) * np.eye(count) if matrix.ndim == 0 else matrix
    if matrix.shape != (count, count):
        raise InputError(
            f"The correlation matrix has shape {matrix.shape}, but there are {count} lines. Give a row for each."
        )
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T, rtol=0, atol=1e-9):
        raise InputError("The correlation matrix must be symmetric, with every entry a number.")
    if definite and (not np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-9) or np.abs(matrix).max() > 1 + 1e-9):
        raise InputError("The correlation matrix must have ones on its diagonal, and entries from -1 to 1.")
    if definite and (least := np.linalg.eigvalsh(matrix)[0]) < -1e-9:
        raise InputError(
            f"The correlation matrix is not positive semi-definite (least eigenvalue {least:.3g}), so no lines can "
            "have these correlations together. Move the strongest ones towards 0."
        )
    return matrix


def _root(correlation: npt.ArrayLike, count: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(checked_correlation(correlation, count))
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


class Copula(Record):
    """The dependence between lines."""

    factors: ClassVar[int] = 0

    def sampler(self, count: int) -> Scores:
        """The scores of ``count`` lines, as a pytree."""
        raise NotImplementedError

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        """The lower and upper tail dependence of distinct lines, before any reflection."""
        return 0.0, 0.0

    def tail_dependence(self, count: int = 2) -> tuple[np.ndarray, np.ndarray]:
        """For each pair of lines, the limiting chance that one is extreme given the other is: lower, then upper."""
        lower, upper = (np.where(np.eye(count, dtype=bool), 1.0, side) for side in self._coefficients(count))
        return (upper, lower) if getattr(self, "survival", False) else (lower, upper)


def _mixed(root: Array, draws: Array) -> Array:
    return jnp.matmul(root, draws, precision="highest")


class Independent(Copula):
    """No dependence."""

    def sampler(self, count: int) -> Scores:
        return Partial(_mixed, np.eye(count))


class Comonotonic(Copula):
    """All the lines are at the same quantile."""

    def sampler(self, count: int) -> Scores:
        return Partial(_mixed, _root(1.0, count))

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        return 1.0, 1.0


class Gaussian(Copula):
    """With a ``correlation`` matrix, or one number for every pair. It has no tail dependence."""

    correlation: Correlation

    def sampler(self, count: int) -> Scores:
        return Partial(_mixed, _root(self.correlation, count))

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        return (1.0 * (checked_correlation(self.correlation, count) == 1),) * 2


@functools.lru_cache(16)
def _log_gamma(shape: float) -> Spline:
    def logs(scores: np.ndarray) -> np.ndarray:
        values = gamma_at_score(shape, scores)
        near_zero = (special.log_ndtr(scores) + special.gammaln(shape + 1)) / shape
        return np.where(values > 1e-100, np.log(np.maximum(values, 1e-100)), near_zero)

    return Spline.of(logs)


@functools.lru_cache(16)
def _student_to_normal(df: float) -> np.ndarray:
    """A polynomial for the ratio of the normal score of ``t`` to ``sqrt(df log(1 + t^2 / df))``, which is near 1."""

    def ratio(mapped: np.ndarray) -> np.ndarray:
        y = 3 * (1 + mapped) / (1.5 - mapped)
        return np.asarray(-special.ndtri(special.stdtr(df, -np.sqrt(df * np.expm1(y * y / df)))) / y)

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(ratio, 23))  # type: ignore[type-var,arg-type]


def _student_scores(root: Array, df: Array, log_gamma: Spline, ratio: Array, draws: Array) -> Array:
    normals = materialise(_mixed(root, draws[:-1]))
    shrink = materialise(jnp.exp(-log_gamma(-draws[-1])) / 2)
    y = jnp.minimum(jnp.sqrt(df * log1p(normals**2 * shrink)), 12)
    return jnp.sign(normals) * y * polynomial(list(ratio), (1.5 * y - 3) / (y + 3))


class StudentT(Copula):
    """With a ``correlation`` matrix or number, and ``df`` degrees of freedom; fewer bind the tails more."""

    factors = 1
    correlation: Correlation
    df: float

    def __post_init__(self) -> None:
        if not 1 <= self.df <= 1e6:
            raise InputError(
                f"The copula's df is {self.df}, but must be from 1 to a million. Above that, use the Gaussian."
            )

    def sampler(self, count: int) -> Scores:
        df = float(self.df)
        return Partial(_student_scores, _root(self.correlation, count), df, _log_gamma(df / 2), _student_to_normal(df))

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        half_angle = np.tan(np.arccos(np.clip(checked_correlation(self.correlation, count), -1, 1)) / 2)
        return (2 * special.stdtr(self.df + 1, -math.sqrt(self.df + 1) * half_angle),) * 2


def _log_exponentials(draws: Array) -> Array:
    """Logs of standard exponentials that fall as the draws rise."""
    return log(jnp.maximum(-normal_hazard(-draws)[1], 1e-30))


def _score_of(log_level: Array) -> Array:
    low = log_level < -math.log(2)
    log_tail = jnp.where(low, log_level, log(jnp.maximum(-jnp.expm1(log_level), 1e-30)))
    return jnp.where(low, -1, 1) * deviate_from_log_tail(jnp.maximum(log_tail, -41))


def _clayton_scores(theta: Array, sign: Array, log_gamma: Spline, draws: Array) -> Array:
    return sign * _score_of(-jnp.logaddexp(0, _log_exponentials(draws[:-1]) - log_gamma(draws[-1])) / theta)


class Clayton(Copula):
    """Dependence among the small losses, growing with ``theta`` above 0."""

    factors = 1
    theta: float
    survival: bool = static(default=False)

    def __post_init__(self) -> None:
        positive(self.theta, "theta")

    def sampler(self, count: int) -> Scores:
        return Partial(_clayton_scores, float(self.theta), -1.0 if self.survival else 1.0, _log_gamma(1 / self.theta))

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        return 2 ** (-1 / self.theta), 0.0


def _gumbel_scores(index: Array, sign: Array, draws: Array) -> Array:
    # Kanter's positive stable variable, raised to its index.
    angle = math.pi * jnp.clip(jnp.exp(normal_hazard(-draws[-1])[1]), 1e-15, 1 - 1e-15)
    log_frailty = xlogy(index, jnp.sin(index * angle)) + xlogy(1 - index, jnp.sin((1 - index) * angle))
    log_frailty -= jnp.log(jnp.sin(angle)) + (1 - index) * _log_exponentials(draws[-2])
    return sign * _score_of(-jnp.exp(index * _log_exponentials(draws[:-2]) - log_frailty))


class Gumbel(Copula):
    """Dependence among the large losses, growing with ``theta`` from 1, which is independence."""

    factors = 2
    theta: float
    survival: bool = static(default=False)

    def __post_init__(self) -> None:
        if not 1 <= self.theta < math.inf:
            raise InputError(f"The Gumbel copula's theta is {self.theta}, but must be 1 or more.")

    def sampler(self, count: int) -> Scores:
        return Partial(_gumbel_scores, 1 / self.theta, -1.0 if self.survival else 1.0)

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        return 0.0, 2 - 2 ** (1 / self.theta)
