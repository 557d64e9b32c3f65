"""The Gaussian and t copulas."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array
from jax.tree_util import Partial
from scipy import special

from solvjax.core.checks import is_traced
from solvjax.core.errors import InputError
from solvjax.core.types import Numbers, Real
from solvjax.models.copulas.archimedean import log_gamma_by_score
from solvjax.models.copulas.base import Copula, Scores, check_number, mixed
from solvjax.models.copulas.family import Family
from solvjax.models.copulas.student_expansion import Expansion
from solvjax.numerics import student
from solvjax.numerics.arrays import materialise
from solvjax.numerics.matrices import row_products, symmetric_root
from solvjax.numerics.special import log1p, log_normal_cdf
from solvjax.numerics.splines import Spline
from solvjax.runtime.compiling import Kernel, as_float

Correlation = float | list[list[float]] | np.ndarray
"""A matrix, or one number for every pair of lines."""
_FEW_LINES = 5
"""For so few, arithmetic on whole rows is quicker than a matrix product."""
_STEEPEST = 100.0
"""The bound on a coordinate of the correlations, at which that of two lines is 0.99995."""
MOST_FITTED_DF = 200.0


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


def _matrix(correlation: Correlation, count: int) -> Array:
    """``checked_correlation`` for one that may be traced, and is then NaN if it is invalid."""
    if not is_traced(correlation):
        return as_float(checked_correlation(correlation, count))
    given = jnp.asarray(correlation, float)
    matrix = given + (1 - given) * np.eye(count) if given.ndim == 0 else given
    checked_correlation(np.eye(len(matrix), matrix.shape[1]) if matrix.ndim == 2 else np.zeros(matrix.shape), count)
    fixed = jax.lax.stop_gradient(matrix)
    is_valid = (jnp.linalg.eigvalsh(fixed)[0] > -1e-6) & (abs(fixed.diagonal() - 1) < 1e-6).all()
    matrix = jnp.where(np.eye(count, dtype=bool), 1, (matrix + matrix.T) / 2)
    return matrix * jnp.where(is_valid & (abs(fixed - fixed.T) < 1e-6).all(), 1, np.nan)


def _whitened(correlation: Array, points: Array) -> tuple[Array, Array]:
    """Each point's squared Mahalanobis distance, and the log of the root of the correlation's determinant."""
    root = jnp.linalg.cholesky(correlation)
    inverse = materialise(jax.scipy.linalg.solve_triangular(root, jnp.eye(len(root)), lower=True))
    if len(root) > _FEW_LINES:
        return ((inverse @ points) ** 2).sum(axis=0), jnp.log(root.diagonal()).sum()
    rows = (sum(inverse[row, at] * points[at] for at in range(row + 1)) for row in range(len(root)))
    return cast(Array, sum(row**2 for row in rows)), jnp.log(root.diagonal()).sum()


def _root(matrix: Array) -> Array:
    return symmetric_root(matrix)


class Elliptical(Family):
    """A copula with a ``correlation`` matrix, or one number for every pair."""

    correlation: Correlation

    def check(self, count: int) -> None:
        _matrix(self.correlation, count)

    def for_lines(self, count: int) -> Self:
        return self.replace_unchecked(correlation=_matrix(self.correlation, count))

    @property
    def parameters(self) -> dict[str, Real]:
        matrix = (jnp if is_traced(self) else np).asarray(self.correlation)
        if not matrix.ndim:
            return {"correlation": matrix[()]}
        return {
            f"correlation_{row + 1}_{other + 1}": matrix[row, other]
            for row, other in zip(*np.triu_indices(len(matrix), 1), strict=True)
        }

    @classmethod
    def _correlation_at(cls, point: Array, count: int) -> Array:
        """The coordinates are the rows of the Cholesky factor, each divided by its last entry."""
        factor = jnp.eye(count).at[np.tril_indices(count, -1)].set(point)
        products = row_products(factor, factor)
        scales = jnp.sqrt(jnp.outer(products.diagonal(), products.diagonal()))
        return jnp.where(np.eye(count, dtype=bool), 1, products / scales)

    @classmethod
    def starting_point(cls, correlation: Array, near: Copula | None) -> Array:
        count = len(correlation)
        factor = jnp.linalg.cholesky(0.9999 * correlation + 0.0001 * np.eye(count))
        return (factor / factor.diagonal()[:, None])[np.tril_indices(count, -1)]

    @classmethod
    def bounds(cls, count: int) -> tuple[np.ndarray, np.ndarray]:
        steepest = np.full(count * (count - 1) // 2, _STEEPEST)
        return -steepest, steepest

    def of_pairs(self, count: int) -> Array:
        return jnp.asarray(self.correlation)[np.triu_indices(count, 1)][:, None]


def _of_two(correlation: Array) -> Array:
    return jnp.where(np.eye(2, dtype=bool), 1, correlation)


class Gaussian(Elliptical):
    """The Gaussian copula: that of a multivariate normal. It has no tail dependence at a correlation below 1.

    Args:
        correlation: A positive semi-definite correlation matrix, or one number for every pair of lines. It is checked
            when the copula is used.

    Examples:
        >>> import solvjax as sj
        >>> round(float(sj.copulas.Gaussian(0.6).log_density([0.5, 0.5])), 4)
        0.2231
    """

    def sampler(self, count: int) -> Scores:
        return Partial(mixed, _root_kernel(_matrix(self.correlation, count)))

    def log_density_at(self, coordinates: Array) -> Array:
        distance, log_root = _whitened(jnp.asarray(self.correlation), coordinates)
        return ((coordinates**2).sum(axis=0) - distance) / 2 - log_root

    @classmethod
    def at(cls, point: Array, count: int) -> Self:
        return cls.unchecked(correlation=cls._correlation_at(point, count))

    @classmethod
    def pair(cls, parameters: Array) -> Self:
        return cls.unchecked(correlation=_of_two(parameters[0]))

    def conditional_log_cdf(self, coordinate: Array, given: Array) -> Array:
        rho = jnp.asarray(self.correlation)[0, 1]
        return log_normal_cdf((coordinate - rho * given) / jnp.sqrt(1 - rho**2))

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        return (1.0 * (checked_correlation(self.correlation, count) == 1),) * 2


def _student_tables(df: Real) -> tuple[Spline, Array]:
    return log_gamma_by_score(df / 2), student.score_ratio(df)


def _student_scores(root: Array, df: Array, log_gamma: Spline, ratio: Array, draws: Array) -> Array:
    normals = materialise(mixed(root, draws[:-1]))
    shrink = materialise(jnp.exp(-log_gamma(-draws[-1])) / 2)
    return student.score_of(jnp.sign(normals) * jnp.sqrt(df * log1p(normals**2 * shrink)), ratio)


class StudentT(Elliptical):
    """The t copula: that of a multivariate Student's t. It has the same tail dependence in both tails.

    Args:
        correlation: A positive semi-definite correlation matrix, or one number for every pair of lines. It is checked
            when the copula is used.
        df: The degrees of freedom, from 1 to a million. Fewer give more tail dependence.

    Raises:
        InputError: If ``df`` is out of range.

    Examples:
        >>> import solvjax as sj
        >>> lower, upper = sj.copulas.StudentT(correlation=0.5, df=4).tail_dependence()
        >>> round(float(upper[0, 1]), 3)
        0.253
    """

    factors = 1
    df: float

    def __post_init__(self) -> None:
        message = f"The copula's df is {self.df}, but must be from 1 to a million. Above that, use the Gaussian."
        check_number(self, "df", lambda df: (df >= 1) & (df <= 1e6), message)

    @property
    def parameters(self) -> dict[str, Real]:
        return super().parameters | {"df": self.df}

    def sampler(self, count: int) -> Scores:
        df = 1.0 * self.df
        return Partial(_student_scores, _root_kernel(_matrix(self.correlation, count)), df, *_student_kernel(df))

    def log_density_at(self, coordinates: Array) -> Array:
        count, df = len(coordinates), self.df
        t, squared_deviates = student.at_score(coordinates, df)
        distance, log_root = _whitened(jnp.asarray(self.correlation), t)
        joint = student.log_constant(df, count) - log_root - (df + count) / 2 * log1p(distance / df)
        return joint - count * student.log_constant(df) + (df + 1) / (2 * df) * squared_deviates.sum(axis=0)

    def log_likelihood_nearby(self, coordinates: Array, counts: Array) -> Callable[[Self], Array]:
        series = Expansion.about(jnp.asarray(self.correlation), self.df, coordinates, counts)
        return lambda other: series.at(jnp.asarray(other.correlation), other.df)

    @classmethod
    def at(cls, point: Array, count: int) -> Self:
        """The last coordinate is ``4 / df``, in which the likelihood is nearly quadratic right up to the Gaussian."""
        return cls.unchecked(correlation=cls._correlation_at(point[:-1], count), df=4 / point[-1])

    @classmethod
    def starting_point(cls, correlation: Array, near: Copula | None) -> Array:
        return jnp.append(super().starting_point(correlation, near), 4 / (near.df if isinstance(near, StudentT) else 8))

    @classmethod
    def bounds(cls, count: int) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = super().bounds(count)
        return np.append(lower, 4 / MOST_FITTED_DF), np.append(upper, 4.0)

    def of_pairs(self, count: int) -> Array:
        correlations = super().of_pairs(count)
        return jnp.hstack([correlations, jnp.full_like(correlations, 1 / self.df)])

    @classmethod
    def pair(cls, parameters: Array) -> Self:
        return cls.unchecked(correlation=_of_two(parameters[0]), df=1 / parameters[1])

    def conditional_log_cdf(self, coordinate: Array, given: Array) -> Array:
        rho, df = jnp.asarray(self.correlation)[0, 1], self.df
        own, other = (student.at_score(each, df)[0] for each in (coordinate, given))
        t = (own - rho * other) * jnp.sqrt((df + 1) / ((df + other**2) * (1 - rho**2)))
        deviate = materialise(student.deviate_of(materialise(t), df + 1))
        return log_normal_cdf(materialise(student.score_of(deviate, materialise(student.score_ratio(df + 1)))))

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        half_angle = np.tan(np.arccos(np.clip(checked_correlation(self.correlation, count), -1, 1)) / 2)
        return (2 * special.stdtr(self.df + 1, -math.sqrt(self.df + 1) * half_angle),) * 2


_root_kernel, _student_kernel = Kernel(_root, light=True), Kernel(_student_tables)
