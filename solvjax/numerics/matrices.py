"""Functions of small symmetric matrices."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.checks import is_traced
from solvjax.core.types import Floats

_FEW_ROWS = 12


def row_products(left: Array, right: Array) -> Array:
    """``left @ right.T``. For a few rows it is plain arithmetic, which a CPU runs many times as fast under ``vmap``."""
    if max(len(left), len(right)) > _FEW_ROWS:
        return jnp.matmul(left, right.T, precision="highest")
    return (left[:, None] * right).sum(axis=-1)


@jax.custom_jvp
def symmetric_root(matrix: Array) -> Array:
    """The symmetric square root of a positive semi-definite matrix. It has derivatives at repeated eigenvalues too."""
    values, vectors = jnp.linalg.eigh(matrix)
    return vectors * jnp.sqrt(jnp.maximum(values, 0)) @ vectors.T


@symmetric_root.defjvp
def _(matrices: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The change solves ``root change + change root = tangent``, which is diagonal in the root's eigenvectors."""
    root = symmetric_root(*matrices)
    values, vectors = jnp.linalg.eigh(lax.stop_gradient(root))

    def solve(_: object, target: Array) -> Array:
        return vectors @ (vectors.T @ target @ vectors / (values[:, None] + values)) @ vectors.T

    tangent = (tangents[0] + tangents[0].T) / 2
    return root, lax.custom_linear_solve(lambda change: root @ change + change @ root, tangent, solve, symmetric=True)


def inverse_of_definite(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix. For a traced one, Cholesky's method spares a slow loop of pivots."""
    if not is_traced(matrix):
        return np.linalg.inv(matrix)
    return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(matrix), True), jnp.eye(len(matrix)))
