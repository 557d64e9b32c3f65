"""Helpers for formulas that run in NumPy and in JAX alike."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from solvjax.core.checks import is_traced
from solvjax.core.types import Floats

Tree = TypeVar("Tree")


def materialise(values: Tree) -> Tree:
    """The same arrays, which XLA must compute once and store.

    XLA otherwise copies cheap arithmetic into every loop that uses it, even a polynomial or a
    replicate's key once for each element, and a neighbouring pad or slice stops it vectorising.
    """
    return cast(Tree, lax.optimization_barrier(values)) if is_traced(values) else values


def namespace(values: object) -> ModuleType:
    """NumPy for its arrays and for plain numbers, else ``jax.numpy``: so a formula can serve one fit uncompiled."""
    return np if isinstance(values, np.ndarray | np.generic | float) else jnp


def stacked(rows: Sequence[Floats]) -> Floats:
    """``stack`` of vectors, as a choice among them, which XLA vectorises where it would not a concatenation."""
    if all(namespace(row) is np for row in rows):
        return np.stack(rows)
    table = jnp.broadcast_to(rows[0], (len(rows), rows[0].size))
    for place, row in enumerate(rows[1:], 1):
        table = jnp.where(np.arange(len(rows))[:, None] == place, row, table)
    return materialise(table)


def repeat_while(condition: Callable[[Tree], ArrayLike], advance: Callable[[Tree], Tree], state: Tree) -> Tree:
    """``lax.while_loop``, which on NumPy's arrays is a Python loop."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(state)):
        return lax.while_loop(condition, advance, state)
    while condition(state):
        state = advance(state)
    return state
