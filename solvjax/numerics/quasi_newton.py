"""A slower search for objectives that defeat Newton's method, such as those with kinks."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from solvjax.core.types import PyTree
from solvjax.numerics.newton import Limits, Objective, Solution, ending


def minimise_roughly(objective: Objective, start: Array, limits: Limits) -> Solution:
    """L-BFGS from optax, then a compass search.

    A kink has no vanishing gradient to test. The search has converged when no step of a billionth
    of ``scale`` along any coordinate lowers the objective.
    """
    import optax  # a quarter of a second that most runs never need

    lower, upper, scale = limits.lower, limits.upper, limits.scale

    def place(offset: Array) -> Array:
        return jnp.clip(start + scale * offset, lower, upper)

    def scaled(offset: Array) -> Array:
        value = objective(place(offset))
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    solver = optax.lbfgs()

    def descend(carry: PyTree) -> PyTree:
        offset, state, steps, _ = carry
        value, gradient = jax.value_and_grad(scaled)(offset)
        update, state = solver.update(gradient, state, offset, value=value, grad=gradient, value_fn=scaled)
        improved = scaled(offset + update) < value
        return jnp.where(improved, offset + update, offset), state, steps + 1, improved

    origin = jnp.zeros_like(start)
    offset, *_ = lax.while_loop(
        lambda carry: carry[3] & (carry[2] < 200), descend, (origin, solver.init(origin), 0, jnp.array(True))
    )
    directions = jnp.concatenate([jnp.eye(start.size), -jnp.eye(start.size)])

    def probe(carry: PyTree) -> PyTree:
        offset, value, width, steps = carry
        values = jax.vmap(scaled)(offset + width * directions)
        improved = values.min() < value
        moved = jnp.where(improved, offset + width * directions[values.argmin()], offset)
        return moved, jnp.minimum(value, values.min()), width * jnp.where(improved, 2, 0.25), steps + 1

    offset, value, width, _ = lax.while_loop(
        lambda carry: (carry[2] > 1e-9) & (carry[3] < 500), probe, (offset, scaled(offset), 0.1, 0)
    )
    # An objective that falls for ever also stalls, once the parameters overflow or its slope underflows.
    settled = (width <= 1e-9) & jnp.isfinite(value)
    far = jax.vmap(scaled)(offset + directions)
    pinned = jnp.concatenate([place(offset) >= upper, place(offset) <= lower])
    enclosed = (pinned | (far > value + 1e-6)).all() & (jnp.abs(offset) < 100).all()
    return Solution(place(offset), value, ending(settled & enclosed, place(offset), lower, upper))
