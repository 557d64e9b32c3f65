"""Running totals and order statistics without a sort."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.checks import is_traced
from solvjax.core.types import Floats, Numbers
from solvjax.numerics.arrays import materialise
from solvjax.numerics.padding import Padded
from solvjax.runtime import devices

_BLOCK = 32


def prefix_sum(values: Floats) -> Array:
    """Running total along the last axis, as products with a small triangle of ones.

    On a CPU this is about three times faster than ``jnp.cumsum``. The values must be finite.
    """
    *batch, size = values.shape
    if size <= _BLOCK:  # too small for the matrix library to pay
        return materialise((materialise(values)[..., None] * np.triu(np.ones((size, size), values.dtype))).sum(axis=-2))
    width = size if size <= 2 * _BLOCK and not batch else _BLOCK // 2
    padded = jnp.pad(materialise(values), [(0, 0)] * len(batch) + [(0, -size % width)])
    triangle = np.triu(np.ones((width, width), values.dtype))
    within = jnp.matmul(padded.reshape(*batch, -1, width), triangle, precision=lax.Precision.HIGHEST)
    if size > width:
        before = jnp.pad(prefix_sum(within[..., :-1, -1]), [(0, 0)] * len(batch) + [(1, 0)])
        within = within + before[..., None]
    return materialise(within.reshape(*batch, -1)[..., :size])


def first_maximum(values: Floats) -> Array:
    """``jnp.argmax`` of a vector without NaN, as two reductions that vectorise."""
    places = jnp.arange(values.size, dtype=jnp.int32)
    return jnp.min(jnp.where(values == jnp.max(values), places, values.size - 1))


def _flipped(bits: Array) -> Array:
    limits = np.iinfo(bits.dtype)
    return bits ^ (bits >> (limits.bits - 1) & limits.max)


def as_ordered_integers(values: Floats) -> Array:
    """Integers in the order of these floats. Their extremes vectorise, as those of floats, which may be NaN, do not."""
    floats = jnp.asarray(values)
    return _flipped(lax.bitcast_convert_type(floats, np.dtype(f"int{8 * floats.dtype.itemsize}")))


def from_ordered_integers(keys: Array) -> Array:
    """The inverse of ``as_ordered_integers``."""
    return lax.bitcast_convert_type(_flipped(keys), np.dtype(f"float{8 * keys.dtype.itemsize}"))


def extremes(sample: Padded) -> tuple[Array, Array]:
    """The least and the greatest value that counts."""
    keys = as_ordered_integers(sample.values)
    limits = np.iinfo(keys.dtype)
    ends = sample.where_counted(keys, limits.max).min(), sample.where_counted(keys, limits.min).max()
    low, high = map(from_ordered_integers, materialise(ends))
    return low, high


def last_reached(starts: Floats, values: Array, *tables: Floats) -> list[Array]:
    """For each value, each table's entry at the last of a few ascending ``starts`` that it reaches, or the first."""
    is_reached = jnp.reshape(starts, (-1, *[1] * values.ndim)) <= values
    place = materialise(jnp.maximum(is_reached.sum(axis=0, dtype=jnp.int32) - 1, 0))
    return materialise([jnp.asarray(table).at[place].get(mode="promise_in_bounds") for table in tables])


def sums_before(values: Floats) -> Array:
    """Zero, and then the running total of a few finite values."""
    earlier = np.tri(values.size + 1, values.size, -1).T
    return jnp.matmul(materialise(jnp.asarray(values)), earlier, precision=lax.Precision.HIGHEST)


def carried_forward(values: Array, is_new: Array) -> Array:
    """At each place, the value at the latest place that ``is_new``, or else the first."""
    if not devices.on_cpu():
        return values[lax.cummax(jnp.where(is_new, jnp.arange(values.size, dtype=jnp.int32), 0))]

    def carry_on(latest: Array, place: tuple[Array, Array]) -> tuple[Array, Array]:
        latest = jnp.where(place[0], place[1], latest)
        return latest, latest

    return lax.scan(carry_on, values[0], (is_new, values))[1]


def tally(places: Padded, length: int) -> Array:
    """How often each of ``range(length)`` occurs in ``places``."""
    if places.weights is not None:  # a GPU would scatter these floats in no fixed order
        order = jnp.argsort(places.values)
        running = jnp.cumsum(jnp.append(0, places.counts[order]))
        return jnp.diff(running[jnp.searchsorted(jnp.asarray(places.values)[order], jnp.arange(length + 1))])
    slots = materialise(places.size.masked(places.values, length))  # the padding goes to a spare slot
    return jnp.zeros(length + 1, jnp.int32).at[slots].add(1, mode="promise_in_bounds")[:length].astype(float)


def running_rows(first: Floats, rows: Floats) -> Floats:
    """The first row, and then its running total with some long rows."""
    if not is_traced(first, rows):
        return np.cumsum(np.vstack([first, rows]), axis=0)
    zeros = jnp.zeros_like(rows[:1])
    steps = jnp.vstack([rows, zeros])
    return lax.scan(lambda total, row: (total + row, total), first + zeros[0], steps, unroll=not devices.on_cpu())[1]


def running_maximum(values: Floats) -> Any:
    """``np.maximum.accumulate`` of a vector, which JAX's own would run as a loop."""
    return lax.cummax(jnp.asarray(values)) if is_traced(values) else np.maximum.accumulate(values)


def products_after(values: Array) -> Array:
    """For each of a few values, the product of the later ones."""
    products, span = jnp.append(values[1:], 1), 1
    while span < values.size - 1:  # each round doubles the values that a product holds
        products = materialise(products * jnp.append(products[span:], np.ones(span, products.dtype)))
        span *= 2
    return products


def places_among(ascending: Floats, values: Numbers, side: Literal["left", "right"] = "left") -> Any:
    """``searchsorted``. On a GPU its steps are unrolled, since each step of a loop is a launch."""
    if not is_traced(ascending, values):
        return np.searchsorted(ascending, values, side)
    return jnp.searchsorted(ascending, values, side, method="scan" if devices.on_cpu() else "scan_unrolled")
