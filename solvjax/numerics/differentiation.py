"""A guard against derivatives that JAX could compute, but that would be wrong."""

from typing import TypeVar, cast

import jax

from solvjax.core.errors import InputError

Tree = TypeVar("Tree")


def without_derivative(values: Tree, message: str) -> Tree:
    """The same values. Differentiating them raises ``InputError`` with this message."""

    def refuse(*_: object) -> tuple[Tree, Tree]:
        raise InputError(message)

    guard = jax.custom_jvp(lambda leaf: leaf)
    guard.defjvp(refuse)
    return cast(Tree, jax.tree.map(lambda leaf: guard(leaf) if isinstance(leaf, jax.core.Tracer) else leaf, values))
