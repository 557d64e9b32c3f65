"""Guards against derivatives that JAX could compute, but that would be wrong."""

from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import is_traced
from solvjax.core.errors import InputError
from solvjax.core.types import Real

Tree = TypeVar("Tree")


def without_derivative_if(is_rough: Real, values: Tree, message: str) -> Tree:
    """The same values. If they are rough, differentiating them raises ``InputError`` with this message.

    Where that cannot be known while tracing, the derivative is NaN instead.
    """
    if not is_traced(is_rough) and not is_rough:
        return values
    is_known = not is_traced(is_rough)
    guard = jax.custom_jvp(lambda leaf, rough: leaf)

    @guard.defjvp
    def _(points: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        if is_known:
            raise InputError(message)
        return guard(*points), jnp.where(points[1], np.nan, 1) * tangents[0]

    return cast(Tree, jax.tree.map(lambda leaf: guard(leaf, is_rough) if is_traced(leaf) else leaf, values))


def without_derivative(values: Tree, message: str) -> Tree:
    """The same values. Differentiating them raises ``InputError`` with this message."""
    return without_derivative_if(True, values, message)


def once_differentiable_if(is_rough: Array | bool, values: Tree, message: str) -> Tree:
    """The values. If they are rough, a second derivative raises, or is NaN where that cannot be known while tracing."""
    is_known = not is_traced(is_rough)
    if is_known and not is_rough:
        return values

    @jax.custom_jvp
    def one(leaf: Array, rough: Array) -> Array:
        return jnp.ones_like(leaf)

    @one.defjvp
    def _(points: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        if is_known:
            raise InputError(message)
        return one(*points), jnp.where(points[1], np.nan, 0) * tangents[0]

    guard = jax.custom_jvp(lambda leaf, rough: leaf)
    guard.defjvp(lambda points, tangents: (guard(*points), one(*points) * tangents[0]))
    return cast(Tree, jax.tree.map(lambda leaf: guard(leaf, is_rough) if is_traced(leaf) else leaf, values))
