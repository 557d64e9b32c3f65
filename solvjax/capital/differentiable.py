"""Capital as a JAX function whose derivatives are the estimates of ``smoothing``."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy.typing as npt
from jax import Array
from jax.custom_derivatives import SymbolicZero

from solvjax.capital import smoothing as smooth
from solvjax.capital.measures import Measure, StandardDeviation, require_measure
from solvjax.capital.scenarios import check_shapes, checked_smoothing, checked_weights, refuse_missing
from solvjax.core.checks import is_traced
from solvjax.core.errors import InputError
from solvjax.core.types import PyTree
from solvjax.runtime.compiling import as_float

Tangent = Array | SymbolicZero


def _ranked(totals: Array, weights: Array) -> tuple[smooth.Ranking, Array]:
    order = jnp.argsort(-totals, stable=True)
    running = jnp.cumsum(weights[order])
    return smooth.Ranking(totals[order], weights[order] / running[-1], running / running[-1]), order


def _net_weights(measure: Measure, width: float, totals: Array, weights: Array) -> Array:
    ranking, order = _ranked(totals, weights)
    return jnp.zeros_like(totals).at[order].set(smooth.allocation(ranking, measure, width) - ranking.chances)


def _refuse(what: str, *tangents: Tangent | None) -> None:
    if not all(isinstance(tangent, SymbolicZero) for tangent in tangents):
        raise InputError(
            f"capital_of has no {what}. It has two derivatives in the exposures, and one in the scenarios."
        )


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _capital(measure: Measure, width: float, scenarios: Array, exposures: Array, weights: Array) -> Array:
    ranking, _ = _ranked(scenarios @ exposures, weights)
    return jnp.asarray(smooth.value(ranking, measure) - ranking.chances @ ranking.totals)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _gradient(measure: Measure, width: float, scenarios: Array, exposures: Array, weights: Array) -> Array:
    return _net_weights(measure, width, scenarios @ exposures, weights) @ scenarios


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _last(measure: Measure, width: float, which: str, scenarios: Array, exposures: Array, weights: Array) -> Array:
    """The derivatives that have none of their own: JAX must not pass off those of the estimator for them."""
    if which == "scenarios":
        return _net_weights(measure, width, scenarios @ exposures, weights)
    ranking, order = _ranked(scenarios @ exposures, weights)
    return jnp.asarray(smooth.hessian(ranking, scenarios, order, exposures, measure, width))


@partial(_capital.defjvp, symbolic_zeros=True)
def _(measure: Measure, width: float, points: Sequence[Array], tangents: Sequence[Tangent]) -> tuple[Array, Array]:
    _refuse("derivative in the weights", tangents[2])
    change = jnp.zeros((), points[0].dtype)
    if not isinstance(tangents[0], SymbolicZero):
        change += _last(measure, width, "scenarios", *points) @ (tangents[0] @ points[1])
    if not isinstance(tangents[1], SymbolicZero):
        change += _gradient(measure, width, *points) @ tangents[1]
    return _capital(measure, width, *points), change


@partial(_gradient.defjvp, symbolic_zeros=True)
def _(measure: Measure, width: float, points: Sequence[Array], tangents: Sequence[Tangent]) -> tuple[Array, Array]:
    _refuse("mixed second derivative", tangents[0], tangents[2])
    return _gradient(measure, width, *points), _last(measure, width, "hessian", *points) @ cast(Array, tangents[1])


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
    derivatives are instead those of ``capital_derivatives``, which is much faster for a single mix.
    """
    require_measure(measure)
    scenarios = as_float(scenarios)
    exposures = as_float(exposures)
    check_shapes(scenarios, exposures)
    if not is_traced(scenarios):
        refuse_missing(scenarios)
    if weights is not None and not is_traced(weights):
        weights = checked_weights(weights, len(scenarios))
    weights = jnp.ones(len(scenarios)) if weights is None else as_float(weights)
    if isinstance(measure, StandardDeviation):
        return _deviation(measure.multiple, scenarios, exposures, weights)
    return _capital(measure, checked_smoothing(smoothing, measure, len(scenarios)), scenarios, exposures, weights)
