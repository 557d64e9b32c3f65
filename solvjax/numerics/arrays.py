"""Helpers that control how XLA compiles a formula."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from solvjax.core.checks import is_traced
from solvjax.core.types import Floats, PyTree

Tree = TypeVar("Tree")


def materialise(values: Tree) -> Tree:
    """The same arrays, which XLA must compute once and store.

    XLA otherwise copies cheap arithmetic into every loop that uses it, even a polynomial or a
    replicate's key once for each element, and a neighbouring pad or slice stops it vectorising.
    """
    return cast(Tree, lax.optimization_barrier(values)) if is_traced(values) else values


def stacked(rows: Sequence[Floats]) -> jax.Array:
    """``stack`` of vectors, as a choice among them, which XLA vectorises where it would not a concatenation."""
    table = jnp.broadcast_to(rows[0], (len(rows), rows[0].size))
    for place, row in enumerate(rows[1:], 1):
        table = jnp.where(np.arange(len(rows))[:, None] == place, row, table)
    return materialise(table)


@jax.custom_batching.custom_vmap
def _in_any_case(condition: jax.Array) -> jax.Array:
    return condition


_in_any_case.def_vmap(lambda size, is_batched, conditions: (_in_any_case(conditions.any()), False))


def replaced_if(condition: jax.Array, compute: Callable[[], Tree], otherwise: Tree) -> Tree:
    """``lax.cond`` that under ``vmap`` too computes nothing unless some case needs it."""

    def replace() -> Tree:
        return cast(
            Tree, jax.tree.map(lambda new, old: jnp.where(condition, new, old).astype(old.dtype), compute(), otherwise)
        )

    return cast(Tree, lax.cond(_in_any_case(condition), replace, lambda: otherwise))


def either(condition: Floats | np.bool_, compute: Callable[[], Tree], otherwise: Callable[[], Tree]) -> Tree:
    """Python's ``if`` on an actual condition, and ``if_in_every_case`` on a traced one.

    So ``otherwise`` must be right in any case.
    """
    if is_traced(condition):
        return if_in_every_case(jnp.asarray(condition), compute, otherwise)
    return compute() if condition else otherwise()


def if_in_every_case(condition: jax.Array, compute: Callable[[], Tree], otherwise: Callable[[], Tree]) -> Tree:
    """``lax.cond`` that under ``vmap`` too takes one branch only: the first if the condition holds in every case."""
    return cast(Tree, lax.cond(_in_any_case(~condition), otherwise, compute))


def as_batch(function: Callable[[PyTree], Tree], case: PyTree) -> Tree:
    """One case's result of a function that is written for a batch of them along the first axis.

    Under ``vmap`` the function gets the whole batch, and so can lay it out in a way that vectorises.
    """

    @jax.custom_batching.custom_vmap
    def of_one(case: PyTree) -> Tree:
        return cast(
            Tree, jax.tree.map(lambda leaf: leaf[0], function(jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], case)))
        )

    @of_one.def_vmap
    def _(size: int, is_batched: PyTree, cases: PyTree) -> tuple[Tree, PyTree]:
        def spread(leaf: jax.Array, has_batch: bool) -> jax.Array:
            return leaf if has_batch else jnp.broadcast_to(leaf, (size, *jnp.shape(leaf)))

        found = function(jax.tree.map(spread, cases, is_batched[0]))
        return found, jax.tree.map(lambda _: True, found)

    return cast(Tree, of_one(case))


def elementwise(function: Callable[..., jax.Array], *arguments: jax.typing.ArrayLike) -> jax.Array:
    """An elementwise function of short arrays. Under ``vmap`` it gets one long vector of each, which vectorises."""

    def of_batch(arrays: list[jax.Array]) -> jax.Array:
        return materialise(function(*materialise([array.ravel() for array in arrays]))).reshape(arrays[0].shape)

    return as_batch(of_batch, list(jnp.broadcast_arrays(*arguments)))


def library_of(*values: object) -> Any:
    """``jax.numpy`` if any value is traced, and else NumPy, which compiles nothing and takes any shape.

    It is for code that is written once in what the two share, and that a single call runs on a few small arrays.
    """
    return jnp if is_traced(*values) else np


def until_done(step: Callable[[Tree], tuple[Tree, Floats]], state: Tree, most: int, inputs: PyTree) -> Tree:
    """The state once a step says that it is done, or after so many. The loop is JAX's if its ``inputs`` are traced."""
    if is_traced(inputs):
        start: tuple[Tree, Floats, int] = state, jnp.array(False), 0
        return lax.while_loop(
            lambda at: jnp.logical_not(at[1]) & (at[2] < most), lambda at: (*step(at[0]), at[2] + 1), start
        )[0]
    for _ in range(most):
        state, is_done = step(state)
        if is_done:
            break
    return state
