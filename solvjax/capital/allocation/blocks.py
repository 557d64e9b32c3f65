"""Blocks of a portfolio's draws, steered towards the tail, and their derivatives on a GPU."""

import jax
import jax.numpy as jnp
from jax import Array

from solvjax.capital.allocation import smoothing as smooth
from solvjax.capital.allocation import tail
from solvjax.capital.allocation.hessian import Smoother
from solvjax.capital.measures import Measure, StandardDeviation
from solvjax.models.copulas import Scores
from solvjax.numerics import streams
from solvjax.numerics.arrays import materialise
from solvjax.runtime import batches
from solvjax.runtime.compiling import Kernel

_BATCH = 2000
_BATCHES = 25
BLOCK = _BATCH * _BATCHES
"""Draws estimated together. Blocks are independent, so memory does not grow and errors come free."""
_BOOST = 200
"""Steered draws reach about as far into the tail as this many times more plain ones."""
_UNSHIFTED = 0.125
"""The share of draws left as they are, which keeps every weight below its inverse."""


def steered_smoother(measure: Measure, smoothing: float) -> Smoother:
    """The smoother for one block."""
    return Smoother(measure, smoothing, _BOOST * BLOCK)


def _normals(shift: Array, key: Array) -> Array:
    """One batch of normal draws, a column a scenario."""
    shifted = jnp.arange(_BATCH) >= _UNSHIFTED * _BATCH
    return materialise(streams.normal(key, shift.size * _BATCH).reshape(-1, _BATCH) + shift[:, None] * shifted)


def _batch_keys(key: Array, block: Array) -> Array:
    return jax.random.split(jax.random.fold_in(key, block), _BATCHES)


def _draw_block(copula: Scores, lines: list[Scores], shift: Array, key: Array, block: Array) -> tuple[Array, Array]:
    def draw(batch_key: Array) -> tuple[Array, Array]:
        draws = _normals(shift, batch_key)
        losses = jnp.stack(
            [materialise(line(row)) for line, row in zip(lines, materialise(copula(draws)), strict=True)]
        )
        return materialise(losses).T, 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * jnp.exp(shift @ draws - shift @ shift / 2))

    losses, weights = batches.over(draw, _batch_keys(key, block))
    return losses.reshape(BLOCK, -1), weights.ravel()


def _mean_normals(shares: Array, shift: Array, key: Array, block: Array) -> Array:
    parts = _batch_keys(key, block), shares.reshape(_BATCHES, _BATCH)
    return batches.over(lambda part: _normals(shift, part[0]) @ part[1], parts).sum(axis=0)


def _losses_of_blocks(copula: Scores, lines: list[Scores], shift: Array, key: Array, blocks: Array) -> Array:
    return jax.vmap(lambda block: _draw_block(copula, lines, shift, key, block)[0])(blocks)


def _derivatives_of_blocks(
    copula: Scores, lines: list[Scores], shift: Array, key: Array, blocks: Array, mix: Array, smoother: Smoother
) -> tuple[Array, ...]:
    """For each block, the gradient with the means left in and the Hessian; or for a deviation, the covariance."""

    def of_one(block: Array) -> tuple[Array, ...]:
        losses, weights = _draw_block(copula, lines, shift, key, block)
        if isinstance(smoother.measure, StandardDeviation):
            return (jnp.atleast_2d(jnp.cov(losses.T, bias=True)),)
        # Steering puts much of a block in the tail, so all of it is ranked.
        found = tail.tail_of(losses @ mix, weights, BLOCK)
        ranked = found.lines(losses)
        shares = smooth.allocation(found.ranking, smoother.measure, smoother.smoothing)
        return jnp.asarray(shares @ ranked), jnp.asarray(smoother.hessian_at_once(found.ranking, ranked, mix))

    return jax.vmap(of_one)(blocks)


losses_of_blocks = Kernel(_losses_of_blocks)
derivatives_of_blocks = Kernel(_derivatives_of_blocks, "smoother")
draw_block = Kernel(_draw_block)
centre = Kernel(_mean_normals)
