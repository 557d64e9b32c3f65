"""Finds the best split while solving exactly only the few that could be it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from solvjax.core.types import Floats
from solvjax.models.blended.splits import Candidates, Splits
from solvjax.numerics.arrays import materialise
from solvjax.numerics.selection import first_maximum


def best_of_all(splits: Splits, allowed: Floats, solve: Callable[[Splits], Candidates]) -> tuple[Array, Candidates]:
    """The index and fit of the best allowed split, by solving each."""
    # A split that is not allowed may not even be solvable, so one that is takes its place.
    fits = solve(
        materialise(
            jax.tree.map(lambda part: jnp.where(allowed, part, part.ravel()[first_maximum(allowed.ravel())]), splits)
        )
    )
    values = materialise(jnp.where(allowed, fits.value, -jnp.inf).ravel())
    index = first_maximum(values)
    return index, jax.tree.map(lambda part: part.ravel()[index], fits)._replace(value=values.max())


def best_first(splits: Splits, ceilings: Floats, solve: Callable[[Splits], Candidates]) -> tuple[Array, Candidates]:
    """The index and fit of the best split, given upper bounds that are minus infinity where not allowed.

    Blocks of neighbouring splits are solved in the order of their ceilings, until no ceiling is above
    the best value found. The value is NaN if a split that mattered could not be solved.
    """
    splits, ceilings = jax.tree.map(jnp.ravel, (splits, materialise(ceilings)))
    width = 8 * (1 + ceilings.size // 4096)
    blocks = jnp.pad(ceilings, (0, -ceilings.size % width), constant_values=-jnp.inf).reshape(-1, width)

    def solve_next(state: tuple[Array, Array, Candidates]) -> tuple[Array, Array, Candidates]:
        waiting, index, best = state
        block = first_maximum(waiting)
        places = block * width + jnp.arange(width)
        part = jax.tree.map(lambda part: part.at[places].get(mode="clip"), splits)
        winner, fit = best_of_all(part, blocks[block] > -jnp.inf, solve)
        better = ~(fit.value <= best.value)
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), fit, best)
        waiting = jnp.where(jnp.arange(waiting.size) == block, -jnp.inf, waiting)
        return waiting, jnp.where(better, places[winner], index), best

    nothing = Candidates(*[jnp.full((), -jnp.inf, ceilings.dtype)] * 5)
    first = blocks.max(axis=1), jnp.zeros((), int), nothing
    _, index, best = lax.while_loop(lambda state: state[0].max() > state[2].value, solve_next, first)
    return index, best
