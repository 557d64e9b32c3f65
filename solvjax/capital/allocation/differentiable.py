"""Capital as a JAX function whose derivatives are those of ``capital_derivatives``."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy.typing as npt
from jax import Array
from jax.custom_derivatives import SymbolicZero

from solvjax.capital.allocation import smoothing as smooth
from solvjax.capital.allocation import tail
from solvjax.capital.allocation.hessian import Smoother
from solvjax.capital.allocation.scenarios import check_shapes, checked_smoothing, checked_weights, refuse_missing
from solvjax.capital.measures import Measure, StandardDeviation, require_measure
from solvjax.core.checks import is_traced
from solvjax.core.errors import InputError
from solvjax.core.types import PyTree
from solvjax.runtime.compiling import as_float

Tangent = Array | SymbolicZero


class _Method(NamedTuple):
    """The smoother, and how many of the largest totals it needs."""

    smoother: Smoother
    needed: int


@partial(jax.jit, static_argnums=0)
def _value(method: _Method, scenarios: Array, exposures: Array, weights: Array) -> Array:
    return tail.capital(scenarios @ exposures, weights, method.smoother.measure, method.needed)


@partial(jax.jit, static_argnums=0)
def _net_weights(method: _Method, scenarios: Array, exposures: Array, weights: Array) -> Array:
    found = tail.tail_of(scenarios @ exposures, weights, method.needed)
    return found.shares(weights, method.smoother.measure, method.smoother.smoothing) - weights / weights.sum()


@partial(jax.jit, static_argnums=0)
def _hessian(method: _Method, scenarios: Array, exposures: Array, weights: Array) -> Array:
    found = tail.tail_of(scenarios @ exposures, weights, method.needed)
    return jnp.asarray(method.smoother.hessian_at_once(found.ranking, found.lines(scenarios), exposures))


def _refuse(what: str, *tangents: Tangent | None) -> None:
    if not all(isinstance(tangent, SymbolicZero) for tangent in tangents):
        raise InputError(
            f"capital_of has no {what}. It has two derivatives in the exposures, and one in the scenarios."
        )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _capital(method: _Method, scenarios: Array, exposures: Array, weights: Array) -> Array:
    return _value(method, scenarios, exposures, weights)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gradient(method: _Method, scenarios: Array, exposures: Array, weights: Array) -> Array:
    return _net_weights(method, scenarios, exposures, weights) @ scenarios


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _last(derivative: Callable[..., Array], method: _Method, *points: Array) -> Array:
    """A derivative that has none of its own: JAX must not pass off that of the estimator for one."""
    return derivative(method, *points)


@partial(_capital.defjvp, symbolic_zeros=True)
def _(method: _Method, points: Sequence[Array], tangents: Sequence[Tangent]) -> tuple[Array, Array]:
    _refuse("derivative in the weights", tangents[2])
    change = jnp.zeros((), points[0].dtype)
    if not isinstance(tangents[0], SymbolicZero):
        change += _last(_net_weights, method, *points) @ (tangents[0] @ points[1])
    if not isinstance(tangents[1], SymbolicZero):
        change += _gradient(method, *points) @ tangents[1]
    return _capital(method, *points), change


@partial(_gradient.defjvp, symbolic_zeros=True)
def _(method: _Method, points: Sequence[Array], tangents: Sequence[Tangent]) -> tuple[Array, Array]:
    _refuse("mixed second derivative", tangents[0], tangents[2])
    return _gradient(method, *points), _last(_hessian, method, *points) @ cast(Array, tangents[1])


@_last.defjvp
def _(*_: object) -> PyTree:
    _refuse("derivative of that order", None)


def _deviation(multiple: float, scenarios: Array, exposures: Array, weights: Array) -> Array:
    totals = scenarios @ exposures
    return multiple * jnp.sqrt(jnp.average((totals - jnp.average(totals, weights=weights)) ** 2, weights=weights))


def capital_of(
    scenarios: npt.ArrayLike,
    exposures: npt.ArrayLike,
    measure: Measure,
    weights: npt.ArrayLike | None = None,
    smoothing: float | None = None,
) -> Array:
    """The measure of ``scenarios @ exposures`` less its mean, for ``jit``, ``grad``, ``hessian`` and ``vmap``.

    Sample capital is piecewise linear in the exposures, so its own Hessian is zero. This function's
    derivatives are instead those of ``capital_derivatives``, which on a CPU is faster for a single mix.
    For VaR and TVaR it sorts only the tail, unless the weights are traced.
    """
    require_measure(measure)
    scenarios = as_float(scenarios)
    exposures = as_float(exposures)
    check_shapes(scenarios, exposures)
    if not is_traced(scenarios):
        refuse_missing(scenarios)
    size = len(scenarios)
    known = None if weights is None or is_traced(weights) else checked_weights(weights, size)
    chances = jnp.ones(size) if weights is None else as_float(weights if known is None else known)
    if isinstance(measure, StandardDeviation):
        return _deviation(measure.multiple, scenarios, exposures, chances)
    width = checked_smoothing(smoothing, measure, size)
    needed = size if is_traced(weights) else tail.rows_needed(size, known, smooth.reach(measure, width))
    return _capital(_Method(Smoother(measure, width, size), needed), scenarios, exposures, chances)
