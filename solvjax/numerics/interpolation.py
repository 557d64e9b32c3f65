"""Tables that are read along straight lines, but differentiated as the cubic through four neighbours.

A straight line has no curvature, so its second derivatives are wrong by any factor. The cubic's are right where the
table is smooth, and are used only there. The values stay those of the line, which never overshoots a jump.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_SMOOTH = 0.2
"""The most by which neighbouring steps of a smooth table differ, as a share of the one between them."""


def _local_curve(table: Array, lower: Array) -> Callable[[Array], tuple[Array, Array]]:
    """The value and the slope at a share of the way from the entry ``lower`` to the next."""
    before, first, second, after = (table.at[jnp.maximum(lower + at, 0)].get(mode="clip") for at in range(-1, 3))
    step = second - first
    bends = step - (first - before), (after - second) - step
    is_smooth = jnp.maximum(*map(jnp.abs, bends)) < _SMOOTH * jnp.abs(step)
    at_first, at_second = (jnp.where(is_smooth, bend, 0) for bend in bends)

    def curve(share: Array) -> tuple[Array, Array]:
        bend = (at_first * (2 - share) + at_second * (1 + share)) / 6
        slope = step + (2 * share - 1) * bend + share * (share - 1) * (at_second - at_first) / 6
        return first + share * step + share * (share - 1) * bend, slope

    return curve


def _cell(table: Array, place: Array) -> Array:
    return jnp.minimum(place.astype(jnp.int32), table.size - 2)


@jax.custom_jvp
def between(table: Array, place: Array) -> Array:
    """The table at each place, which may be a fraction; level beyond its ends."""
    place = jnp.clip(place, 0, table.size - 1)
    lower = _cell(table, place)
    first, second = (table.at[at].get(mode="promise_in_bounds") for at in (lower, lower + 1))
    return first + (place - lower) * (second - first)


@between.defjvp
def _between_with_tangent(points: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    def on_the_cubic(table: Array, place: Array) -> Array:
        place = jnp.clip(place, 0, table.size - 1)
        lower = _cell(table, place)
        return _local_curve(table, lower)(place - lower)[0]

    return between(*points), jax.jvp(on_the_cubic, points, tangents)[1]


def _ends(table: Array, place: Array) -> tuple[Array, Array]:
    return jnp.where(place > 0, table.at[place - 1].get(mode="clip"), 0), table.at[place].get(mode="clip")


@jax.custom_jvp
def share_reaching(table: Array, place: Array, level: Array) -> Array:
    """How far from the entry before ``place`` to that one a table, which rises from 0, reaches the level."""
    below, above = _ends(table, place)
    return (level - below) / jnp.where(place < table.size, above - below, 1)


@share_reaching.defjvp
def _share_with_tangent(points: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    table, place, level = points
    share = share_reaching(*points)

    def misfit(table: Array, level: Array) -> Array:
        return _local_curve(jnp.append(0, table), place)(share)[0] - level

    # The implicit function theorem, in which the share is itself differentiable, and so gives every order.
    change = jax.jvp(misfit, (table, level), (tangents[0], tangents[2]))[1]
    slope = _local_curve(jnp.append(0, table), place)(share)[1]
    return share, -change / jnp.where(lax.stop_gradient(slope) > 0, slope, 1)
