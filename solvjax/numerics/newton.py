"""Damped Newton minimisation within bounds, in NumPy or JAX.

A point's coordinates run along its first axis. Any further axes hold separate problems, as ``vmap`` does too.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.status import Status
from solvjax.core.types import Floats, Numbers
from solvjax.numerics.arrays import materialise, namespace, repeat_while
from solvjax.runtime import devices

Objective = Callable[[Array], Array]
Derivatives = Callable[[Array], tuple[Array, Array, Array]]


class Solution(NamedTuple):
    """Where a minimisation ended, and how."""

    point: Array
    value: Array
    status: Array


class Limits(NamedTuple):
    """The bounds of a search. ``scale`` is the size of a safe first step in each coordinate.

    ``damping`` is added to the Hessian's diagonal. It moves no minimum, but lets a search end on a flat ridge.
    """

    lower: Numbers = -np.inf
    upper: Numbers = np.inf
    scale: Numbers = 1.0
    max_steps: int | Array = 50
    tolerance: float = 1e-9
    damping: float = 0.0


class _Search(NamedTuple):
    point: Array
    value: Array
    step: Array
    length: Array
    radius: Array
    steps: Array
    converged: Array

    @classmethod
    def starting_at(cls, start: Array) -> "_Search":
        xp = namespace(start)
        one = xp.ones(start.shape[1:], start.dtype)
        return cls(start, one * np.inf, xp.zeros_like(start), one, one, xp.zeros(one.shape, np.int32), one < 0)

    def goes_on(self, limits: Limits) -> Array:
        return ~self.converged & (self.steps < limits.max_steps) & (self.radius > 0)


def autodiff(objective: Objective) -> Derivatives:
    """Value, gradient and Hessian of ``objective`` in one pass."""

    def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(objective)(point)
        return slope, (value, slope)

    def derivatives(point: Array) -> tuple[Array, Array, Array]:
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
        return value, slope, hessian

    return derivatives


def autodiff_of_one(objective: Objective) -> Derivatives:
    """The same for a function of one number. Two forward passes store nothing, and so fuse into few loops."""

    def with_slope(number: Array) -> tuple[Array, Array]:
        return jax.jvp(objective, (number,), (jnp.ones_like(number),))

    def derivatives(point: Array) -> tuple[Array, Array, Array]:
        (value, slope), (_, bend) = jax.jvp(with_slope, (point[0],), (jnp.ones_like(point[0]),))
        return value, slope[None], bend[None, None]

    return derivatives


def _identity(gradient: Array) -> np.ndarray:
    size = len(gradient)
    return np.eye(size, dtype=bool).reshape(size, size, *[1] * (gradient.ndim - 1))


def descent_step(gradient: Array, hessian: Array, free: Array) -> tuple[Array, Array]:
    """Newton's step in the free coordinates, and whether the Hessian is positive definite there.

    Gauss-Jordan elimination on the absolute pivots points downhill at a saddle too. Unlike a LAPACK
    call, it vectorises across a batch of small problems.
    """
    xp = namespace(gradient)
    size = len(gradient)
    identity = _identity(gradient)
    matrix = xp.where(free[:, None] & free, hessian, identity)
    system = xp.concatenate([matrix, xp.where(free, -gradient, 0)[:, None]], axis=1)
    definite = xp.array(True)
    for index in range(size):
        floor = 1e3 * np.finfo(matrix.dtype).eps * xp.abs(matrix[index, index]) + 1e-30
        pivot = system[index, index]
        definite = definite & (pivot > floor)
        row = system[index] / xp.maximum(xp.abs(pivot), floor)
        system = xp.where(identity[:, index, None], row, system - system[:, index, None] * row)
    return system[:, -1], definite


def _advance(search: _Search, derivatives: Derivatives, limits: Limits) -> _Search:
    """The search after trying its step. A step that is taken widens the trusted radius, and one refused narrows it."""
    xp = namespace(search.point)
    trial = xp.clip(search.point + search.length * search.step, limits.lower, limits.upper)
    value, gradient, hessian = derivatives(trial)
    if limits.damping:
        hessian = hessian + limits.damping * _identity(gradient)
    pinned = ((trial <= limits.lower) & (gradient >= 0)) | ((trial >= limits.upper) & (gradient <= 0))
    step, definite = descent_step(gradient, hessian, ~pinned)
    noise = 8 * np.finfo(trial.dtype).eps * xp.abs(value)
    promised = -(gradient * step).sum(axis=0) / 2
    accepted = xp.isfinite(value) & xp.isfinite(promised) & (value <= search.value + noise)
    taken = search.length * _length(search.step, limits)
    radius = xp.where(accepted, xp.maximum(search.radius, 2 * taken), taken / 4)
    step = xp.where(accepted, step, search.step)
    return _Search(
        point=xp.where(accepted, trial, search.point),
        value=xp.where(accepted, value, search.value),
        step=step,
        length=xp.minimum(1, radius / (_length(step, limits) + 1e-30)),
        radius=radius,
        steps=search.steps + 1,
        converged=accepted & definite & (promised < limits.tolerance + noise),
    )


def _length(step: Array, limits: Limits) -> Array:
    return (abs(step) / limits.scale).max(axis=0)


def _solution(search: _Search, limits: Limits) -> Solution:
    xp = namespace(search.point)
    # A long last step means a flat direction, along which the quadratic model is not to be trusted.
    last_step = xp.where(search.converged & (_length(search.step, limits) < 0.01), search.step, 0)
    point = xp.clip(search.point + last_step, limits.lower, limits.upper)
    return Solution(point, search.value, ending(search.converged, point, limits.lower, limits.upper))


def minimise(derivatives: Derivatives, start: Array, limits: Limits = Limits()) -> Solution:  # noqa: B008 (immutable)
    """The minimum that is reached from ``start``.

    The search has converged when the Hessian is positive definite and Newton's step promises less than the
    tolerance; it then takes that step too. In a batch every problem waits for the slowest, so keep
    ``max_steps`` low and redo the stragglers.
    """
    xp = namespace(start)

    def advance(search: _Search) -> _Search:
        advanced = _advance(search, derivatives, limits)
        if start.ndim == 1:
            return advanced
        return _Search(*(xp.where(search.goes_on(limits), *pair) for pair in zip(advanced, search, strict=True)))

    return _solution(
        repeat_while(lambda search: search.goes_on(limits).any(), advance, _Search.starting_at(start)), limits
    )


def minimise_from_each(derivatives: Derivatives, starts: Array, count: int | Array, limits: Limits) -> Solution:
    """The minimum from each of the first ``count`` rows of ``starts``. Any others are absent or infinite.

    A GPU takes the starts side by side. On a CPU one loop takes them in turn, so that under ``vmap`` a lane waits only
    for the longest total of steps, and not for the longest search from each start.
    """
    if namespace(starts) is np:
        solutions = [minimise(derivatives, start, limits) for start in starts[:count]]
        return jax.tree.map(lambda *leaves: np.array(leaves), *solutions)
    if not devices.on_cpu():
        allowed = jnp.where(jnp.arange(len(starts)) < count, limits.max_steps, 0)
        return jax.vmap(lambda start, steps: minimise(derivatives, start, limits._replace(max_steps=steps)))(
            starts, allowed
        )
    return _in_turn(derivatives, starts, count, limits)


def _in_turn(derivatives: Derivatives, starts: Array, count: int | Array, limits: Limits) -> Solution:
    def advance(state: tuple[Array, _Search, Array]) -> tuple[Array, _Search, Array]:
        number, search, table = state
        search = materialise(_advance(search, derivatives, limits))
        point, value, status = _solution(search, limits)
        row = materialise(jnp.concatenate([point, value[None], status[None].astype(point.dtype)]))
        table = jnp.where(jnp.arange(len(starts))[:, None] == number, row, table)
        goes_on = search.goes_on(limits)
        number = jnp.where(goes_on, number, number + 1)
        following = _Search.starting_at(starts.at[number].get(mode="clip"))
        return number, jax.tree.map(lambda own, new: jnp.where(goes_on, own, new), search, following), table

    unvisited = jnp.broadcast_to(jnp.array([np.inf, Status.NOT_CONVERGED], starts.dtype), (len(starts), 2))
    first = jnp.zeros((), np.int32), _Search.starting_at(starts[0]), jnp.concatenate([starts, unvisited], axis=1)
    table = lax.while_loop(lambda state: state[0] < count, advance, first)[2]
    return Solution(table[:, :-2], table[:, -2], table[:, -1].astype(int))


def ending(converged: Array, point: Floats, lower: Numbers, upper: Numbers) -> Array:
    """The status of a bounded search."""
    xp = namespace(point)
    on_bound = ((point <= lower) | (point >= upper)).any(axis=0)
    return xp.where(converged, xp.where(on_bound, Status.BOUNDARY, Status.CONVERGED), Status.NOT_CONVERGED)
