"""The Hessian of capital from ranked scenarios.

The sample's own Hessian is zero, so it is estimated as ``integral Cov[U | X] f(X) dg'(F(X))``, where ``U`` is the lines
and ``X`` their total. That takes two passes over the scenarios: one fits ``E[U | X]``, and one sums the residuals'
products. Each pass is a sum over rows, so it can be taken in pieces.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.capital.allocation.smoothing import Smoother
from solvjax.capital.allocation.window import Rows
from solvjax.numerics.arrays import materialise, replaced_if


def _basis(smoother: Smoother, rows: Rows) -> Array:
    """``E[U | X]`` is fitted as a broken line in the log-odds, plus a multiple of ``X`` itself, the last row."""
    return materialise(jnp.concatenate([smoother.heights(jnp.asarray(rows.position)), rows.scaled_total[None]]))


def _products(first: Array, second: Array) -> Array:
    """``first @ second.T``. For a few rows, plain sums are quicker."""
    return first @ second.T if len(second) > 6 else (materialise(first)[:, None] * second).sum(axis=2)


class Design(NamedTuple):
    """The normal equations' matrix; and under each kernel, the width and the falls that give the density."""

    normal: Array
    spans: Array

    @classmethod
    def of(cls, smoother: Smoother, rows: Rows) -> Self:
        """The sums over some rows."""
        basis = _basis(smoother, rows)
        spans = jnp.stack([rows.width, rows.fall_in_total, rows.fall_in_log_odds])
        return cls(_products(basis * rows.width, basis), _products(spans, basis[:-1]))

    def inverse(self) -> Array:
        """The pseudo-inverse, since a kernel may be empty and the total may be a broken line itself."""
        return jnp.linalg.pinv(self.normal, 1e4 * np.finfo(self.normal.dtype).eps, hermitian=True)

    def kernel_weights(self, masses: Array) -> Array:
        """Each kernel's mass times the total's density in log-odds, for a unit of width."""
        width, fall_in_total, fall_in_log_odds = self.spans
        return masses * fall_in_log_odds / jnp.where(fall_in_total * width > 0, fall_in_total * width, np.inf)


def _row_weights(rows: Rows, basis: Array, kernel_weights: Array) -> Array:
    return rows.width * (jnp.append(kernel_weights, 0) @ basis) + rows.crossing


def weighted_basis(smoother: Smoother, rows: Rows) -> Array:
    """The matrix that takes the lines to the normal equations' right side."""
    return _basis(smoother, rows) * rows.width


def scatter_on_atoms(rows: Rows, lines: Array) -> Array:
    """The squared steps from one scenario of an atom to the next, and the squares of those scenarios."""
    tied = rows.shares_atom_with_next[:-1, None]

    def sums() -> Array:
        return jnp.stack([(tied * (lines[1:] - lines[:-1]) ** 2).sum(), (tied * lines[1:] ** 2).sum()])

    return replaced_if(jnp.any(tied), sums, jnp.zeros(2, lines.dtype))


def has_kink(scatter: Array) -> Array:
    """Whether the lines vary within an atom, which then splits as the mix moves."""
    return scatter[0] > 1e4 * np.finfo(scatter.dtype).eps ** 2 * scatter[1]


def residual_products(
    smoother: Smoother, rows: Rows, lines: Array, coefficients: Array, kernel_weights: Array
) -> Array:
    """The second pass."""
    basis = _basis(smoother, rows)
    residuals = materialise(lines - basis.T @ coefficients)
    return (residuals * _row_weights(rows, basis, kernel_weights)[:, None]).T @ residuals


def finished(products: Array, scatter: Array, exposures: Array) -> Array:
    """The Hessian from the second pass's sums; NaN at a kink."""
    # The residuals' exposure-weighted sum is zero already; this removes the rounding errors from that.
    across = jnp.eye(exposures.size) - jnp.outer(exposures, exposures) / (exposures @ exposures)
    products = across @ products @ across
    return jnp.where(has_kink(scatter), np.nan, (products + products.T) / 2)


class Operator(NamedTuple):
    """The same Hessian with respect to the scenarios' totals, as a linear map that is never written out."""

    basis: Array
    fit: Array
    """From a value for each scenario to its regression's coefficients."""
    weights: Array

    @classmethod
    def of(cls, smoother: Smoother, rows: Rows, masses: Array, is_kink: Array) -> Self:
        """From the rows of all the scenarios, in any order."""
        basis, design = _basis(smoother, rows), Design.of(smoother, rows)
        weights = _row_weights(rows, basis, design.kernel_weights(masses))
        return cls(basis, design.inverse() @ (basis * rows.width), jnp.where(is_kink, np.nan, weights))

    def __call__(self, changes: Array) -> Array:
        """How the scenarios' shares change with their totals."""
        weighted = self.weights * (changes - (self.fit @ changes) @ self.basis)
        return weighted - (self.basis @ weighted) @ self.fit
