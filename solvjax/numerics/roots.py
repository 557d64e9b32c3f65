"""Roots of increasing functions, differentiable in whatever the function depends on."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax


def newton_in_bracket(function: Callable[[Array], Array], low: Array, high: Array, start: Array, unit: Array) -> Array:
    """The root of an increasing function, to a rounding error of ``unit``; NaN if it is not found.

    Newton's method, with a bisection whenever its step leaves the bracket or fails to halve.
    """
    tolerance = float(jnp.finfo(start.dtype).eps) ** 0.7 * (unit + jnp.abs(start))

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        point, low, high, last, before_last, steps = state
        value, slope = jax.jvp(function, (point,), (jnp.ones_like(point),))
        low, high = jnp.where(value < 0, point, low), jnp.where(value > 0, point, high)
        newton = point - value / slope
        sound = (newton >= low) & (newton <= high) & (jnp.abs(newton - point) <= before_last / 2)
        new = jnp.where(jnp.isnan(value), jnp.nan, jnp.where(sound, newton, (low + high) / 2))
        return new, low, high, jnp.abs(new - point), last, steps + 1

    first: tuple[Array, ...] = start, low, high, high - low, high - low, jnp.array(0)
    point, _, _, last, _, _ = lax.while_loop(lambda state: (state[3] > tolerance) & (state[5] < 200), advance, first)
    return jnp.where(last <= tolerance, point, jnp.nan)
