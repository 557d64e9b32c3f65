"""Finds the best split while solving exactly only the few that could be it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from solvjax.core.types import Floats
from solvjax.models.blended.splits import Candidates, Splits
from solvjax.numerics.arrays import materialise
from solvjax.numerics.selection import first_maximum

HARMLESS = Splits._make([0.0, 2.0, -1.0, math.pi / 2 - 1, 2.0, 2.0, 2.0, 0.0, (2 / math.pi) ** 0.5, -math.log(2)])
"""A split that is solved at once, if there is no deductible."""
Solver = Callable[[Splits], Candidates]


class Best(NamedTuple):
    """The best split's gap, which end of that it is, and its fit."""

    gap: Array
    end: Array
    fit: Candidates


def solve_allowed(splits: Splits, allowed: Floats, solve: Solver, stand_in: Splits | None = None) -> Candidates:
    """The fit at each split, in a row. Its value is minus infinity where the split is not allowed."""
    # Such a split may not even be solvable, so the ``stand_in`` takes its place: by default the first that is allowed.
    first_allowed = first_maximum(allowed.ravel())
    stand_in = stand_in or jax.tree.map(lambda part: part.ravel()[first_allowed], splits)
    fits = solve(
        materialise(jax.tree.map(lambda part, other: jnp.where(allowed, part, other).ravel(), splits, stand_in))
    )
    return fits._replace(value=materialise(jnp.where(allowed.ravel(), fits.value, -jnp.inf)))


def best_of_all(splits: Splits, allowed: Floats, solve: Solver, stand_in: Splits | None = None) -> Best:
    """The best allowed split, by solving each."""
    fits = solve_allowed(splits, allowed, solve, stand_in)
    values = fits.value
    index = first_maximum(values)
    fit = jax.tree.map(lambda part: part[index], fits)._replace(value=values.max())
    return Best(index % allowed.shape[1], index // allowed.shape[1], fit)


def best_first(ceilings: Floats, best_among: Callable[[Array], Best]) -> Best:
    """The best split, given an upper bound for each gap that is minus infinity where neither end is allowed.

    Blocks of neighbouring gaps are solved in the order of their ceilings, until no ceiling is above
    the best value found. The value is NaN if a split that mattered could not be solved.
    """
    width = 4 if ceilings.size <= 256 else 16 * (1 + ceilings.size // 8192)
    padded = jnp.pad(materialise(ceilings), (0, -ceilings.size % width), constant_values=-jnp.inf)

    def solve_next(state: tuple[Array, Best]) -> tuple[Array, Best]:
        waiting, best = state
        block = first_maximum(waiting)
        found = best_among(jnp.minimum(block * width + jnp.arange(width, dtype=jnp.int32), ceilings.size - 1))
        found = found._replace(gap=block * width + found.gap)
        better = ~(found.fit.value <= best.fit.value)
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), found, best)
        return jnp.where(jnp.arange(waiting.size) == block, -jnp.inf, waiting), best

    nowhere = jnp.zeros((), jnp.int32)
    first = (
        padded.reshape(-1, width).max(axis=1),
        Best(nowhere, nowhere, Candidates(*[jnp.full((), -jnp.inf, float)] * 5)),
    )
    return lax.while_loop(lambda state: state[0].max() > state[1].fit.value, solve_next, first)[1]
