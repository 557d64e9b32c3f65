"""The largest of many values, found without sorting the rest.

``lax.top_k`` will not do: for more than a few values, XLA turns it into a full sort. Here the values above a limit are
marked by one bit each, which vectorises, and only the marks are searched.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.checks import is_traced
from solvjax.core.types import Floats, Numbers
from solvjax.numerics.arrays import as_batch, materialise
from solvjax.numerics.selection import as_ordered_integers, from_ordered_integers, places_among, prefix_sum
from solvjax.runtime import batches, devices

WORD = 32
"""Marks in one word."""


def upper_quantile(values: Floats, masses: Floats | None, beyond: Numbers) -> Array:
    """The least of the values that is exceeded by a mass of at most ``beyond``, by bisection. None means ones."""
    keys = materialise(as_ordered_integers(values))

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        is_above = keys > (low >> 1) + (high >> 1) + (low & high & 1)
        mass = is_above.sum(dtype=jnp.int32) if masses is None else jnp.where(is_above, masses, 0).sum()
        # The end that moves goes on to the nearest value, so that ties end the search early. Flipping every bit
        # reverses the order, which lets one reduction serve both ends.
        moves_up = mass > beyond
        flip = jnp.where(moves_up, -1, 0).astype(keys.dtype)
        nearest = jnp.where(is_above == moves_up, keys ^ flip, np.iinfo(keys.dtype).min).max() ^ flip
        return jnp.where(moves_up, nearest, low), jnp.where(moves_up, high, nearest)

    low, _ = lax.while_loop(lambda ends: ends[0] < ends[1], halve, (keys.min(), keys.max()))
    return from_ordered_integers(low)


def marks(values: Array, is_chosen: Callable[[Array], Array]) -> Array:
    """A test of each row's values, packed: of ``W`` rows of words, bit ``b`` of row ``w`` is for row ``b W + w``.

    The test is given ``W`` rows at a time, flattened, so that it vectorises however short they are.
    """
    by_bit = values.reshape(WORD, -1)
    words = jnp.zeros(by_bit.shape[1], jnp.uint32)
    for bit in range(WORD):
        words |= jnp.where(is_chosen(by_bit[bit]), np.uint32(1 << bit), np.uint32(0))
    return materialise(words).reshape(-1, *values.shape[1:])


def _running_count(counts: Array, most: int) -> Array:
    """``cumsum`` of counts that total at most so many, in floats while those are exact, since that is quicker."""
    return prefix_sum(counts.astype(jnp.float32)).astype(jnp.int32) if most <= 2**24 else jnp.cumsum(counts)


def marked_places(words: Floats, capacity: int) -> tuple[Array, Array]:
    """The first ``capacity`` marked places, followed by zeros if they are fewer; and how many are marked.

    ``words`` has a row for the ``marks`` of each consecutive piece of a vector.
    """
    width = words.shape[1]
    words = materialise(jnp.ravel(words))
    counts = lax.population_count(words).astype(jnp.int32)
    ends = _running_count(counts, WORD * words.size)
    slots = jnp.arange(capacity, dtype=jnp.int32)
    words_ending = jnp.zeros(capacity + 1, jnp.int32).at[jnp.minimum(ends, capacity)].add(1, mode="promise_in_bounds")
    word = materialise(jnp.minimum(_running_count(words_ending[:capacity], words.size), words.size - 1))
    bits, rank = materialise((words[word], slots - (ends - counts)[word]))
    bit = jnp.zeros(capacity, jnp.uint32)
    for step in 16, 8, 4, 2, 1:
        marks_below = lax.population_count(bits & ((np.uint32(1) << (bit + step)) - 1)).astype(jnp.int32)
        bit = jnp.where(marks_below <= rank, bit + step, bit)
    places = (word // width * WORD + bit.astype(jnp.int32)) * width + word % width
    return jnp.where(slots < ends[-1], places, 0), ends[-1]


def descending_order(values: Floats, is_counted: Floats) -> Floats:
    """The places of the values from the largest down, with ties in their own order, and then of any not counted.

    A CPU gives actual numbers to NumPy, whose sort is vectorised and more than ten times as fast as XLA's.
    """
    if is_traced(values, is_counted) or not devices.on_cpu():
        return jnp.argsort(jnp.where(is_counted, -values, np.inf), stable=True)
    negated = np.where(is_counted, -np.asarray(values), np.inf)
    order = np.argsort(negated)
    ascending = negated[order[: np.count_nonzero(is_counted)]]
    return np.argsort(negated, kind="stable") if (ascending[1:] == ascending[:-1]).any() else order


def in_ascending_order(values: Array) -> Array:
    """``jnp.sort`` of values that are not NaN, as integers, which a CPU compares several times as fast."""
    return from_ordered_integers(jnp.sort(materialise(as_ordered_integers(values)), stable=False))


def rough_order(values: Array) -> Array:
    """``argsort`` of a vector, but for values that differ only in their last few bits.

    Each value's place takes those bits, since one array of integers sorts several times as fast as two arrays.
    """
    keys = as_ordered_integers(values)
    if keys.dtype.itemsize < 8:
        return jnp.argsort(keys)
    mask = (1 << values.size.bit_length()) - 1
    return lax.sort(materialise(keys & ~mask | jnp.arange(values.size, dtype=keys.dtype)), is_stable=False) & mask


def _bucket_sort_ranks(draws: Array) -> Array:
    """Each draw starts at the first rank of its bucket, and moves up for as long as a lesser draw shares its rank.

    All the rows go through one flat array, since a batched scatter takes three times as long.
    """
    length = draws.shape[-1]
    row = jnp.arange(draws.size // length, dtype=jnp.int32).reshape(*draws.shape[:-1], 1)
    bounded = jnp.minimum(draws, 1e3)
    levels = (1 + bounded / jnp.sqrt(1.3 + bounded**2)) / 2  # roughly uniform
    buckets = materialise(2 * length * row + jnp.minimum((levels * 2 * length).astype(jnp.int32), 2 * length - 1))
    buckets, values = buckets.ravel(), draws.ravel()
    counts = jnp.zeros(2 * values.size, jnp.int32).at[buckets].add(1, mode="promise_in_bounds")
    first_ranks = materialise(_running_count(counts, values.size) - counts)

    def move_up(state: tuple[Array, Array]) -> tuple[Array, Array]:
        ranks = state[0]
        least = jnp.full_like(values, np.inf).at[ranks].min(values, mode="promise_in_bounds")
        moves = materialise(values > least.at[ranks].get(mode="promise_in_bounds"))
        return ranks + moves, moves.any()

    start = first_ranks.at[buckets].get(mode="promise_in_bounds"), jnp.array(True)
    return lax.while_loop(lambda state: state[1], move_up, start)[0].reshape(draws.shape) - length * row


def ranks_of_normals(draws: Array) -> Array:
    """The ranks, from 0, in each row of standard normal draws. Any padding is infinite, and shares the next rank."""
    if devices.on_cpu():
        return as_batch(_bucket_sort_ranks, draws)
    return jax.vmap(places_among)(jnp.sort(draws), draws).astype(jnp.int32)


def lower_quantiles(values: Floats, levels: Sequence[float]) -> Floats:
    """``np.quantile`` of a vector by the inverted distribution function. Traced values are bisected and not sorted."""
    if not is_traced(values):
        return np.quantile(values, levels, method="inverted_cdf")
    beyond = values.size - np.maximum(np.ceil(values.size * np.array(levels)), 1)
    return batches.over(lambda count: upper_quantile(values, None, count), beyond.astype(np.int32))


def medians(rows: Floats) -> Floats:
    """``np.median`` of each row, likewise."""
    if not is_traced(rows):
        return np.median(rows, axis=1)

    def of_row(row: Array) -> Array:
        lower = upper_quantile(row, None, row.size // 2)
        is_above = row > lower
        is_between_two = (row.size % 2 == 0) & (is_above.sum() == row.size // 2)
        return jnp.where(is_between_two, (lower + jnp.where(is_above, row, np.inf).min()) / 2, lower)

    return batches.over(of_row, materialise(rows))
