"""The t copula's log-likelihood to second order, from a few sums over the rows.

With ``x`` a row's t variables over the root of ``df``, and ``P`` the inverse correlation, the only term that joins the
rows to the correlations is ``log(1 + x' P x)``. Its Taylor series needs two matrix products, where autodiff passes over
the rows for every parameter and takes ten times as long. A test holds the series against autodiff of the density.

A *slope* and a *bend* are the first and the second derivative in ``1 / df``.
"""

import functools
import operator
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.types import Real
from solvjax.numerics import student
from solvjax.numerics.arrays import materialise
from solvjax.numerics.matrices import row_products
from solvjax.numerics.special import log


def _marginal_logs(scores: Array, df: Real) -> list[Array]:
    """``log(1 + x^2)`` at each normal score, with its slope and its bend."""

    def series(inverse_df: Array) -> Array:
        return inverse_df * student.deviate_series(1 / inverse_df)

    def with_slope(inverse_df: Array) -> tuple[Array, Array]:
        return jax.jvp(series, (inverse_df,), (jnp.ones_like(inverse_df),))

    here = 1 / jnp.asarray(df)
    (value, slope), (_, bend) = jax.jvp(with_slope, (here,), (jnp.ones_like(here),))
    return [student.squared_deviate(scores, materialise(each)) for each in (value, slope, bend)]


def _sum_over_lines(terms: Array) -> Array:
    """As additions of whole rows, which vectorise where a reduction along the first axis does not."""
    return materialise(functools.reduce(operator.add, terms))


def _times(matrix: Array, vectors: Array) -> Array:
    return _sum_over_lines(matrix.T[..., None] * vectors[:, None])


class Expansion(NamedTuple):
    """The series about one ``correlation`` and ``df``, for ``total`` rows.

    The variables of ``log(1 + x' P x)`` are the upper triangle of ``P``, and then ``1 / df``. ``first`` is its gradient
    in those, and minus ``gram`` its Hessian, but for the terms ``mixed`` and ``bend``.
    """

    correlation: Array
    df: Real
    precision: Array
    log_determinant: Array
    total: Array
    joint_logs: Array
    first: Array
    gram: Array
    mixed: Array
    bend: Array
    marginal_logs: Array

    @classmethod
    def about(cls, correlation: Array, df: Real, scores: Array, counts: Array) -> Self:
        """From the normal scores, a row for each line, and how often each observation counts."""
        root = jnp.linalg.cholesky(correlation)
        precision = materialise(jax.scipy.linalg.cho_solve((root, True), jnp.eye(len(root))))
        logs, log_slopes, log_bends = _marginal_logs(scores, df)
        x = student.root_of_expm1(logs, scores)
        half_reciprocal = materialise(0.5 / x)
        slopes = materialise((x / 2 + half_reciprocal) * log_slopes)
        bends = (x / 2 + half_reciprocal) * (log_bends + log_slopes**2) - 2 * half_reciprocal * slopes**2

        solved = _times(precision, x)
        one_more = 1 + _sum_over_lines(solved * x)
        form_slopes = 2 * _sum_over_lines(solved * slopes)
        form_bends = 2 * _sum_over_lines(solved * bends + _times(precision, slopes) * slopes)
        weights = materialise(counts / one_more)
        rows, columns = np.triu_indices(len(root))
        features = materialise(jnp.concatenate([x[rows] * x[columns], form_slopes[None]]))
        sums = (
            log(one_more) @ counts,
            features @ weights,
            row_products(materialise(features * materialise(weights / one_more)), features),
            row_products(materialise(slopes * weights), x),
            form_bends @ weights,
            jnp.stack([(each @ counts).sum() for each in (logs, log_slopes, log_bends)]),
        )
        return cls(correlation, df, precision, 2 * jnp.log(root.diagonal()).sum(), counts.sum(), *materialise(sums))

    def at(self, correlation: Array, df: Real) -> Array:
        """The log-likelihood at nearby parameters."""
        count, step = len(correlation), 1 / df - 1 / self.df
        relative = row_products(self.precision, correlation - self.correlation)
        squared = row_products(relative, relative.T)
        log_determinant = self.log_determinant + jnp.trace(relative - squared / 2)
        change = row_products(squared - relative, self.precision)
        rows, columns = np.triu_indices(count)
        moves = jnp.append(change[rows, columns] * np.where(rows == columns, 1, 2), step)
        joint_logs = self.joint_logs + (moves * (self.first - (self.gram * moves).sum(axis=1) / 2)).sum()
        joint_logs += step * (2 * (change * self.mixed).sum() + step * self.bend / 2)
        marginal_logs = self.marginal_logs[0] + step * (self.marginal_logs[1] + step * self.marginal_logs[2] / 2)
        constant = student.log_constant(df, count) - count * student.log_constant(df) - log_determinant / 2
        return self.total * constant - (df + count) / 2 * joint_logs + (df + 1) / 2 * marginal_logs
