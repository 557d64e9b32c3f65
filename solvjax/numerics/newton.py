"""Damped Newton minimisation within bounds, and the derivatives of the minimum.

A point's coordinates run along its first axis. Any further axes hold separate problems, as ``vmap`` does too.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.status import Status
from solvjax.core.types import Floats, Numbers
from solvjax.numerics.arrays import materialise
from solvjax.runtime import devices

Objective = Callable[[Array], Array]
Derivatives = Callable[[Array], tuple[Array, Array, Array]]


_ROUNDING = 1e-7
_MOST_ELIMINATED = 12
_PATIENCE, _FLAT = 30, 1e-5
"""After so many steps, a search with damping that can gain so little is crawling along a ridge."""


class Solution(NamedTuple):
    """Where a minimisation ended, and how."""

    point: Array
    value: Array
    status: Array


class Limits(NamedTuple):
    """The bounds of a search. ``scale`` is the size of a safe first step in each coordinate.

    ``damping`` is added to the Hessian's diagonal. It moves no minimum, but lets a search end on a flat ridge,
    with the status ``BOUNDARY`` if it has crawled along that for long.
    A search also ends with a step shorter than ``short_step``, which leaves an error of about its square.
    With ``stops_at_bounds``, a step that would cross a bound is shortened and not bent, so that it stays on a ridge.
    """

    lower: Numbers = -np.inf
    upper: Numbers = np.inf
    scale: Numbers = 1.0
    max_steps: int | Array = 50
    tolerance: float = 1e-9
    damping: float = 0.0
    short_step: float = 0.0
    stops_at_bounds: bool = False


class _Search(NamedTuple):
    point: Array
    value: Array
    step: Array
    length: Array
    radius: Array
    steps: Array
    promised: Array
    converged: Array

    @classmethod
    def starting_at(cls, start: Array) -> "_Search":
        one = jnp.ones(start.shape[1:], start.dtype)
        return cls(
            start, one * np.inf, jnp.zeros_like(start), one, one, jnp.zeros(one.shape, np.int32), 0 * one, one < 0
        )

    def goes_on(self, limits: Limits) -> Array:
        return ~self.converged & (self.steps < limits.max_steps) & (self.radius > 0)


def autodiff(objective: Objective) -> Derivatives:
    """Value, gradient and Hessian for each problem. Forward passes store nothing, and so fuse into few loops."""

    def derivatives(point: Array) -> tuple[Array, Array, Array]:
        def along(first: Floats, second: Floats) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            return jax.jvp(lambda at: jax.jvp(objective, (at,), (first,)), (point,), (second,))

        size = len(point)
        directions = np.broadcast_to(_identity(point), (size, *point.shape)).astype(point.dtype)
        rows, columns = np.triu_indices(size)
        (value, slopes), (_, bends) = jax.vmap(along, out_axes=((None, 0), 0))(directions[rows], directions[columns])
        slopes, bends = materialise((slopes, bends))
        pair_of = np.zeros((size, size), int)
        pair_of[rows, columns] = pair_of[columns, rows] = np.arange(rows.size)
        return value, slopes[pair_of.diagonal()], bends[pair_of]

    return derivatives


def _identity(gradient: Array) -> np.ndarray:
    size = len(gradient)
    return np.eye(size, dtype=bool).reshape(size, size, *[1] * (gradient.ndim - 1))


def descent_step(gradient: Array, hessian: Array, free: Array) -> tuple[Array, Array]:
    """Newton's step in the free coordinates, and whether the Hessian is positive definite there.

    Gauss-Jordan elimination on the absolute pivots points downhill at a saddle too. Unlike a LAPACK
    call, it vectorises across a batch of small problems. A large one takes the absolute eigenvalues instead, since the
    elimination would be slow to compile.
    """
    size = len(gradient)
    identity = _identity(gradient)
    matrix = jnp.where(free[:, None] & free, hessian, identity)
    if size > _MOST_ELIMINATED and gradient.ndim == 1:
        values, vectors = jnp.linalg.eigh(matrix)
        floor = 1e3 * np.finfo(matrix.dtype).eps * jnp.abs(values).max()
        return vectors @ (jnp.where(free, -gradient, 0) @ vectors / jnp.maximum(abs(values), floor)) * free, values[
            0
        ] > floor
    system = jnp.concatenate([matrix, jnp.where(free, -gradient, 0)[:, None]], axis=1)
    definite = jnp.array(True)
    for index in range(size):
        floor = 1e3 * np.finfo(matrix.dtype).eps * jnp.abs(matrix[index, index]) + 1e-30
        pivot = system[index, index]
        definite = definite & (pivot > floor)
        row = system[index] / jnp.maximum(jnp.abs(pivot), floor)
        system = jnp.where(identity[:, index, None], row, system - system[:, index, None] * row)
    return system[:, -1], definite


def _advance(search: _Search, derivatives: Derivatives, limits: Limits) -> _Search:
    """The search after trying its step. A step that is taken widens the trusted radius, and one refused narrows it."""
    trial = jnp.clip(search.point + search.length * search.step, limits.lower, limits.upper)
    value, gradient, hessian = materialise(derivatives(materialise(trial)))
    if limits.damping:
        hessian = hessian + limits.damping * _identity(gradient)
    pinned = ((trial <= limits.lower) & (gradient >= 0)) | ((trial >= limits.upper) & (gradient <= 0))
    step, definite = materialise(descent_step(gradient, hessian, materialise(~pinned)))
    noise = 8 * np.finfo(trial.dtype).eps * jnp.abs(value)
    promised = -(gradient * step).sum(axis=0) / 2
    is_close = definite & ((promised < limits.tolerance + noise) | (_length(step, limits) < limits.short_step))
    # At the minimum itself, rounding may well make the value look higher than the last.
    slack = noise + jnp.where(is_close, _ROUNDING, 0)
    accepted = jnp.isfinite(value) & jnp.isfinite(promised) & (value <= search.value + slack)
    # Near a proper minimum, each step would promise far less than the last.
    is_flat = (
        (search.steps >= _PATIENCE) & (promised < _FLAT) & (promised > search.promised / 10) & (limits.damping > 0)
    )
    taken = search.length * _length(search.step, limits)
    radius = jnp.where(accepted, jnp.maximum(search.radius, 2 * taken), taken / 4)
    step = jnp.where(accepted, step, search.step)
    point = jnp.where(accepted, trial, search.point)
    length = jnp.minimum(1, radius / (_length(step, limits) + 1e-30))
    if limits.stops_at_bounds:
        room = jnp.where(step > 0, limits.upper - point, limits.lower - point) / step
        length = jnp.minimum(length, (1 + 1e-6) * jnp.where(room > 0, room, np.inf).min(axis=0))
    return _Search(
        point=point,
        value=jnp.where(accepted, value, search.value),
        step=step,
        length=length,
        radius=radius,
        steps=search.steps + 1,
        promised=promised,
        converged=accepted & (is_close | is_flat),
    )


def _length(step: Array, limits: Limits) -> Array:
    return (abs(step) / limits.scale).max(axis=0)


def _solution(search: _Search, limits: Limits) -> Solution:
    # A long last step means a flat direction, along which the quadratic model is not to be trusted.
    is_taken = search.converged & (_length(search.step, limits) < 0.01)
    point = jnp.clip(search.point + jnp.where(is_taken, search.step, 0), limits.lower, limits.upper)
    value = search.value - jnp.where(is_taken, search.promised, 0)
    status = ending(search.converged, point, limits.lower, limits.upper)
    if limits.damping:
        has_crawled = (search.promised > 2 * limits.tolerance) & (_length(search.step, limits) > limits.short_step)
        status = jnp.where(search.converged & (search.steps > _PATIENCE) & has_crawled, Status.BOUNDARY, status)
    return Solution(point, value, status)


def minimise(derivatives: Derivatives, start: Array, limits: Limits = Limits()) -> Solution:  # noqa: B008 (immutable)
    """The minimum that is reached from ``start``.

    The search has converged when the Hessian is positive definite and Newton's step promises less than the
    tolerance; it then takes that step too. In a batch every problem waits for the slowest, so keep
    ``max_steps`` low and redo the stragglers.
    """

    def advance(search: _Search) -> _Search:
        advanced = _advance(search, derivatives, limits)
        if start.ndim == 1:
            return advanced
        return _Search(*(jnp.where(search.goes_on(limits), *pair) for pair in zip(advanced, search, strict=True)))

    return _solution(
        lax.while_loop(lambda search: search.goes_on(limits).any(), advance, _Search.starting_at(start)), limits
    )


def minimise_from_each(derivatives: Derivatives, starts: Array, count: int | Array, limits: Limits) -> Solution:
    """The minimum from each of the first ``count`` rows of ``starts``. Any others are absent or infinite.

    A GPU takes the starts side by side. On a CPU one loop takes them in turn, so under ``vmap`` a sample waits only
    for the longest total of steps, and not for the longest search from each start.
    """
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


def implicit(objective: Objective, minimum: Array, free: Array, is_sound: Array) -> Array:
    """A minimum that was found, with its derivatives of every order in whatever the objective depends on.

    By the implicit function theorem, the gradient stays zero in the ``free`` coordinates. The others stay on their
    bounds. The derivatives are NaN unless the minimum ``is_sound`` and the Hessian is positive definite there.
    """
    minimum = lax.stop_gradient(minimum)

    def stationarity(point: Array) -> Array:
        return jnp.where(free, jax.jacfwd(objective)(point), point - minimum)

    def solve_linear(linear: Callable[[Array], Array], target: Array) -> Array:
        hessian = jax.jacfwd(linear)(jnp.zeros_like(minimum))
        inverse, definite = jax.vmap(lambda unit: descent_step(-unit, hessian, free))(jnp.eye(minimum.size))
        return (inverse * jnp.where(definite.all() & is_sound, 1, jnp.nan) * target).sum(axis=1)

    return cast(Array, lax.custom_root(stationarity, minimum, lambda _, found: found, solve_linear))


def ending(converged: Array, point: Floats, lower: Numbers, upper: Numbers) -> Array:
    """The status of a bounded search."""
    on_bound = ((point <= lower) | (point >= upper)).any(axis=0)
    return jnp.where(converged, jnp.where(on_bound, Status.BOUNDARY, Status.CONVERGED), Status.NOT_CONVERGED)
