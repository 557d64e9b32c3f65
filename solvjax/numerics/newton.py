"""Damped Newton minimisation within bounds, made to run under ``vmap``."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from solvjax.core.status import Status

Objective = Callable[[Array], Array]
Derivatives = Callable[[Array], tuple[Array, Array, Array]]


class Solution(NamedTuple):
    """Where a minimisation ended, and how."""

    point: Array
    value: Array
    status: Array


class _Search(NamedTuple):
    point: Array
    value: Array
    step: Array
    length: Array
    radius: Array
    steps: Array
    converged: Array


def autodiff(objective: Objective) -> Derivatives:
    """Value, gradient and Hessian of ``objective`` in one pass."""

    def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(objective)(point)
        return slope, (value, slope)

    def derivatives(point: Array) -> tuple[Array, Array, Array]:
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
        return value, slope, hessian

    return derivatives


def descent_step(gradient: Array, hessian: Array, free: Array) -> tuple[Array, Array]:
    """Newton's step in the free coordinates, and whether the Hessian is positive definite there.

    Gauss-Jordan elimination on the absolute pivots points downhill at a saddle too. Unlike a LAPACK
    call, it vectorises across a batch of small problems.
    """
    size = gradient.size
    matrix = jnp.where(free[:, None] & free, hessian, jnp.eye(size))
    system = jnp.concatenate([matrix, jnp.where(free, -gradient, 0)[:, None]], axis=1)
    floors = 1e3 * jnp.finfo(matrix.dtype).eps * jnp.abs(jnp.diag(matrix)) + 1e-30
    definite = jnp.array(True)
    for index in range(size):
        pivot = system[index, index]
        definite &= pivot > floors[index]
        row = system[index] / jnp.maximum(jnp.abs(pivot), floors[index])
        system = jnp.where((jnp.arange(size) == index)[:, None], row, system - system[:, index, None] * row)
    return system[:, -1], definite


def minimise(
    derivatives: Derivatives,
    start: Array,
    lower: ArrayLike = -jnp.inf,
    upper: ArrayLike = jnp.inf,
    scale: ArrayLike = 1.0,
    max_steps: int | Array = 50,
    tolerance: float = 1e-9,
) -> Solution:
    """Minimise from ``start`` between ``lower`` and ``upper``.

    ``scale`` is the size of a safe first step in each coordinate. The search has converged when the
    Hessian is positive definite and Newton's step promises less than ``tolerance``; it then takes
    that step too. Under ``vmap`` every lane waits for the slowest, so keep ``max_steps`` low and
    redo the stragglers.
    """
    rounding = 8 * jnp.finfo(start.dtype).eps

    def advance(search: _Search) -> _Search:
        trial = jnp.clip(search.point + search.length * search.step, lower, upper)
        value, gradient, hessian = derivatives(trial)
        pinned = ((trial <= lower) & (gradient >= 0)) | ((trial >= upper) & (gradient <= 0))
        step, definite = descent_step(gradient, hessian, ~pinned)
        noise = rounding * jnp.abs(value)
        accepted = jnp.isfinite(value) & jnp.isfinite(step).all() & (value <= search.value + noise)
        taken = search.length * jnp.max(jnp.abs(search.step) / scale)
        radius = jnp.where(accepted, jnp.maximum(search.radius, 2 * taken), taken / 4)
        step = jnp.where(accepted, step, search.step)
        return _Search(
            point=jnp.where(accepted, trial, search.point),
            value=jnp.where(accepted, value, search.value),
            step=step,
            length=jnp.minimum(1, radius / (jnp.max(jnp.abs(step) / scale) + 1e-30)),
            radius=radius,
            steps=search.steps + 1,
            converged=accepted & definite & (-gradient @ step / 2 < tolerance + noise),
        )

    one = jnp.ones((), start.dtype)
    search = lax.while_loop(
        lambda search: ~search.converged & (search.steps < max_steps) & (search.radius > 0),
        advance,
        _Search(start, one * jnp.inf, jnp.zeros_like(start), one, one, jnp.array(0), jnp.array(False)),
    )
    # A long last step means a flat direction, along which the quadratic model is not to be trusted.
    short = jnp.max(jnp.abs(search.step) / scale) < 0.01
    point = jnp.clip(search.point + jnp.where(search.converged & short, search.step, 0), lower, upper)
    return Solution(point, search.value, ending(search.converged, point, lower, upper))


def ending(converged: Array, point: Array, lower: ArrayLike, upper: ArrayLike) -> Array:
    """The status of a bounded search."""
    on_bound = ((point <= lower) | (point >= upper)).any()
    return jnp.where(converged, jnp.where(on_bound, Status.BOUNDARY, Status.CONVERGED), Status.NOT_CONVERGED)
