"""Helpers for formulas that run in NumPy and in JAX alike."""

from collections.abc import Callable
from types import ModuleType
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from solvjax.core.checks import is_traced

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


def repeat_while(condition: Callable[[Tree], ArrayLike], advance: Callable[[Tree], Tree], state: Tree) -> Tree:
    """``lax.while_loop``, which on NumPy's arrays is a Python loop."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(state)):
        return lax.while_loop(condition, advance, state)
    while condition(state):
        state = advance(state)
    return state
