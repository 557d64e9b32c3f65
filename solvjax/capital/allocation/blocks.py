"""Blocks of a portfolio's draws, importance-sampled towards the tail, and their derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.capital.allocation import estimation
from solvjax.capital.allocation.smoothing import Smoother, automatic_smoothing, checked_smoothing
from solvjax.capital.allocation.table import Table
from solvjax.capital.measures import Measure, StandardDeviation
from solvjax.core.checks import is_traced
from solvjax.core.types import Floats, PyTree, Real
from solvjax.models.copulas import Scores
from solvjax.numerics import streams
from solvjax.numerics.arrays import materialise
from solvjax.numerics.order_statistics import upper_quantile
from solvjax.runtime import batches
from solvjax.runtime.compiling import Kernel

_BATCH = 2000
_BATCHES = 25
BLOCK = _BATCH * _BATCHES
"""Draws estimated together. Blocks are independent, so memory does not grow and errors come free."""
_BOOST = 200
"""Importance-sampled draws reach about as far into the tail as this many times more plain ones."""
_UNSHIFTED = 0.125
"""The share of draws left as they are, which keeps every weight below its inverse."""


def smoother_for(measure: Measure, draws: int, smoothing: float | None = None) -> Smoother:
    """The smoother for blocks of so many draws in all. About a quarter lie in the tail, whatever its probability."""
    width = (
        max(automatic_smoothing(draws / 4), 0.25) if smoothing is None else checked_smoothing(smoothing, measure, draws)
    )
    return Smoother.of(measure, width, _BOOST * BLOCK)


def _normals(shift: Array, key: Array) -> Array:
    """One batch of normal draws, a column a scenario."""
    shifted = jnp.arange(_BATCH) >= _UNSHIFTED * _BATCH
    return materialise(streams.normal(key, shift.size * _BATCH).reshape(-1, _BATCH) + shift[:, None] * shifted)


def _batch_keys(key: Array, block: Array) -> Array:
    return jax.random.split(jax.random.fold_in(key, block), _BATCHES)


def batches_for(draws: int) -> int:
    """How many batches hold so many draws."""
    return -(-draws // _BATCH)


def _draw(
    copula: Scores, lines: list[Scores], shift: Array, key: Array, first_block: Array, count: int, in_turn: bool = True
) -> tuple[Array, Array]:
    """The losses and weights of ``count`` batches, from the start of a block on.

    Taking them ``in_turn`` is quicker on a CPU. But the gradient of a loop drops the rules of ``custom_jvp``, on
    which a Hessian may rest.
    """

    def of_batch(batch_key: Array) -> tuple[Array, Array]:
        draws = _normals(shift, batch_key)
        losses = jnp.stack(
            [materialise(line(row)) for line, row in zip(lines, materialise(copula(draws)), strict=True)]
        )
        return materialise(losses).T, 1 / (_UNSHIFTED + (1 - _UNSHIFTED) * jnp.exp(shift @ draws - shift @ shift / 2))

    blocks = first_block + jnp.arange(-(-count // _BATCHES), dtype=jnp.uint32)
    keys = jax.vmap(lambda block: _batch_keys(key, block))(blocks)
    keys = keys.reshape(-1, *keys.shape[2:])[:count]
    losses, weights = batches.over(of_batch, keys) if in_turn else jax.vmap(of_batch)(keys)
    return losses.reshape(count * _BATCH, -1), weights.ravel()


def _draw_block(copula: Scores, lines: list[Scores], shift: Array, key: Array, block: Array) -> tuple[Array, Array]:
    return _draw(copula, lines, shift, key, block, _BATCHES)


def _tail_centre(
    losses: Array, weights: Array, mix: Array, share: Real, shift: Array, key: Array, block: Array
) -> Array:
    """The mean of a block's normal draws over the worst ``share`` of its totals."""
    totals = losses @ mix
    quantile = upper_quantile(totals, weights, share * weights.sum())
    in_tail = jnp.where(totals > quantile, weights, 0)
    edge = jnp.argmax(totals == quantile)
    shares = in_tail.at[edge].set(weights[edge]) / (in_tail.sum() + weights[edge])
    parts = _batch_keys(key, block), shares.reshape(_BATCHES, _BATCH)
    return batches.over(lambda part: _normals(shift, part[0]) @ part[1], parts).sum(axis=0)


def pilot_shift(copula: Scores, lines: list[Scores], mix: Floats, factors: int, measure: Measure, key: Array) -> Floats:
    """The shift of the normal draws: about their mean in the tail that drives the measure."""
    shift: Floats = np.zeros(len(lines) + factors)
    if isinstance(measure, StandardDeviation):
        return shift
    beyond = 1 - getattr(measure, "level", 0.99)
    # A far tail is approached in steps, each of which sees enough draws.
    steps: list[Real]
    if is_traced(beyond):
        steps = [jnp.maximum(share, beyond) for share in (1e-2, 1e-4)]
    else:
        steps = [share for share in (1e-2, 1e-4) if share > 2.5 * beyond]
    for block, share in enumerate([*steps, beyond]):
        source = shift, key, np.uint32(block)
        shift = tail_centre(*draw_block(copula, lines, *source), mix, share, *source)
    # The Hessian needs the draws around the quantile, which lies a little short of the tail's mean.
    return 0.9 * (shift if is_traced(shift) else np.asarray(shift))


def of_block(losses: Floats, weights: Floats, mix: Floats, method: Smoother | StandardDeviation) -> PyTree:
    """A block's ``Derivatives``; or for the standard deviation, whose draws are not shifted, its covariance."""
    if isinstance(method, StandardDeviation):
        return Table.of(losses).covariance()
    return estimation.derivatives(Table.of(losses, weights), mix, method)


def _losses_of_blocks(copula: Scores, lines: list[Scores], shift: Array, key: Array, blocks: Array) -> Array:
    return jax.vmap(lambda block: _draw_block(copula, lines, shift, key, block)[0])(blocks)


def _derivatives_of_blocks(
    copula: Scores,
    lines: list[Scores],
    shift: Array,
    key: Array,
    blocks: Array,
    mix: Array,
    method: Smoother | StandardDeviation,
) -> PyTree:
    return jax.vmap(lambda block: of_block(*_draw_block(copula, lines, shift, key, block), mix, method))(blocks)


losses_of_blocks, derivatives_of_blocks = Kernel(_losses_of_blocks), Kernel(_derivatives_of_blocks)
draw, draw_block, tail_centre = Kernel(_draw, "count", "in_turn"), Kernel(_draw_block), Kernel(_tail_centre)
