"""Capital as a JAX function, with the derivatives of the population that the scenarios come from.

The rules below are in terms of the scenarios' totals and the measure's parameter. JAX's chain rule then gives the
derivatives in the exposures, and in whatever the scenarios were computed from.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy.typing as npt
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import expit, logit

from solvjax.capital.allocation import estimation, hessian
from solvjax.capital.allocation.estimation import Plan, Ranked
from solvjax.capital.allocation.ranking import Ranking, Ties
from solvjax.capital.allocation.scenarios import check_shapes, checked_weights, refuse_missing
from solvjax.capital.allocation.smoothing import Smoother, checked_smoothing
from solvjax.capital.allocation.table import Table
from solvjax.capital.allocation.window import distortion_shares, quantile_shares
from solvjax.capital.measures import Measure, StandardDeviation, TVaR, VaR, require_measure
from solvjax.core.checks import is_traced
from solvjax.core.errors import InputError
from solvjax.core.types import Floats, PyTree
from solvjax.numerics.differentiation import without_derivative
from solvjax.runtime.compiling import as_float

_TOO_HIGH = "Capital from scenarios has no derivative of that order. It has two, in any mix of its arguments."


class _Point(NamedTuple):
    """All that the measure depends on, or a tangent to that."""

    smoother: Smoother
    scenarios: Array
    exposures: Array
    weights: Array | None

    @property
    def table(self) -> Table:
        return Table.of(self.scenarios, self.weights)


def _for_every_scenario(plan: Plan, point: _Point, of_ranked: Callable[[Ranked], tuple[PyTree, PyTree]]) -> PyTree:
    """A function's results for each ranked scenario, put back in the table's order; and its other results."""
    table = point.table

    def in_place(places: Floats, values: Array) -> Array:
        """Only padding repeats a place, and its values are zero. Adding them would be unordered on a GPU."""
        size = len(table.cells)
        return jnp.zeros(size).at[jnp.where(values == 0, size, places)].set(values, mode="drop")

    def scattered(ranked: Ranked) -> PyTree:
        by_rank, others = of_ranked(ranked)
        return jax.tree.map(partial(in_place, ranked.places), by_rank), others

    marks = table.scan(point.exposures, plan.for_derivatives, None).total_marks if plan.for_derivatives else None
    return estimation.with_ranked(scattered, table, point.exposures, point.smoother, marks, plan.for_derivatives)


def _shares_derivative(order: int, ranking: Ranking, ties: Ties, smoother: Smoother, measure: Measure) -> Array:
    """The shares' derivative of some order in the measure's parameter."""
    [parameter], structure = jax.tree.flatten(measure)

    def lower(at: Array, kind: jax.tree_util.PyTreeDef = structure) -> Array:
        return _shares_derivative(order - 1, ranking, ties, smoother, jax.tree.unflatten(kind, [at]))

    if order == 0 and isinstance(measure, VaR):
        return quantile_shares(ranking, ties, smoother, measure)
    if order == 0:
        return distortion_shares(ranking, ties, measure)
    if isinstance(measure, VaR):  # a sample's quantile moves in steps, so these are differences in the log-odds
        step, unit = smoother.smoothing / 2, parameter * (1 - parameter)
        lesser, here, higher = (
            quantile_shares(ranking, ties, smoother, VaR(cast(float, expit(logit(parameter) + shift))))
            for shift in (-step, 0, step)
        )
        slope, bend = (higher - lesser) / (2 * step), (higher - 2 * here + lesser) / step**2
        return slope / unit if order == 1 else (bend + (2 * parameter - 1) * slope) / unit**2
    if isinstance(measure, TVaR):  # from differentiating (1 - level) TVaR, which gives -VaR
        return (order * lower(parameter) - lower(parameter, jax.tree.structure(VaR(0.5)))) / (1 - parameter)
    return jnp.asarray(jax.jvp(lower, (parameter,), (jnp.ones_like(parameter),))[1])


@partial(jax.jit, static_argnums=0)
def _value(plan: Plan, point: _Point) -> Array:
    return jnp.asarray(estimation.total_capital(point.table, point.exposures, point.smoother.measure, plan))


@partial(jax.jit, static_argnums=(0, 1))
def _shares(order: int, plan: Plan, point: _Point) -> Array:
    def of_ranked(ranked: Ranked) -> tuple[Array, None]:
        if order == 0:
            return ranked.window.shares, None
        ranking, smoother = ranked.ranking, point.smoother
        return _shares_derivative(order, ranking, ranking.ties(), smoother, smoother.measure), None

    return jnp.asarray(_for_every_scenario(plan, point, of_ranked)[0])


@partial(jax.jit, static_argnums=0)
def _operator(plan: Plan, point: _Point) -> hessian.Operator:
    def of_ranked(ranked: Ranked) -> PyTree:
        rows = ranked.window.rows
        return rows, (ranked.window.masses, hessian.scatter_on_atoms(rows, point.scenarios[ranked.places]))

    rows, (masses, scatter) = _for_every_scenario(plan, point, of_ranked)
    return hessian.Operator.of(point.smoother, rows, masses, hessian.has_kink(scatter))


def _changes(point: _Point, tangent: _Point) -> tuple[Array | None, Array | None]:
    """The changes in the totals and in the measure's parameter; None for what does not move."""

    def moves(leaf: object) -> bool:
        return leaf is not None and not isinstance(leaf, SymbolicZero)

    if moves(tangent.weights):
        raise InputError("Capital from scenarios has no derivative in the weights. Move the scenarios instead.")
    pairs = (tangent.scenarios, point.exposures), (point.scenarios, tangent.exposures)
    terms = [exposures @ scenarios.T for scenarios, exposures in pairs if moves(scenarios) and moves(exposures)]
    in_parameter = next(filter(moves, jax.tree.leaves(tangent.smoother.measure)), None)
    return sum(terms[1:], terms[0]) if terms else None, in_parameter


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _capital(plan: Plan, point: _Point) -> Array:
    return _value(plan, point)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _slopes_in_totals(plan: Plan, point: _Point) -> Array:
    masses = jnp.ones(len(point.scenarios)) if point.weights is None else point.weights
    return _shares(0, plan, point) - masses / masses.sum()


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _slope_in_parameter(plan: Plan, point: _Point) -> Array:
    return _shares(1, plan, point) @ point.scenarios @ point.exposures


@partial(_capital.defjvp, symbolic_zeros=True)
def _(plan: Plan, points: tuple[_Point], tangents: tuple[_Point]) -> tuple[Array, Array]:
    in_totals, in_parameter = _changes(*points, *tangents)
    value = _capital(plan, *points)
    change = jnp.zeros_like(value)
    if in_totals is not None:
        change += _slopes_in_totals(plan, *points) @ in_totals
    if in_parameter is not None:
        change += _slope_in_parameter(plan, *points) * in_parameter
    return value, change


@partial(_slopes_in_totals.defjvp, symbolic_zeros=True)
def _(plan: Plan, points: tuple[_Point], tangents: tuple[_Point]) -> tuple[Array, Array]:
    in_totals, in_parameter = _changes(*points, *tangents)
    point = without_derivative(*points, _TOO_HIGH)
    slopes = _slopes_in_totals(plan, point)
    change = jnp.zeros_like(slopes)
    if in_totals is not None:
        change += _operator(plan, point)(in_totals)
    if in_parameter is not None:
        change += _shares(1, plan, point) * in_parameter
    return slopes, change


@partial(_slope_in_parameter.defjvp, symbolic_zeros=True)
def _(plan: Plan, points: tuple[_Point], tangents: tuple[_Point]) -> tuple[Array, Array]:
    in_totals, in_parameter = _changes(*points, *tangents)
    point = without_derivative(*points, _TOO_HIGH)
    slope = _slope_in_parameter(plan, point)
    change = jnp.zeros_like(slope)
    if in_totals is not None:
        change += _shares(1, plan, point) @ in_totals
    if in_parameter is not None:
        change += _shares(2, plan, point) @ point.scenarios @ point.exposures * in_parameter
    return slope, change


def smoothed_capital(
    smoother: Smoother, plan: Plan, scenarios: Array, exposures: Array, weights: Array | None
) -> Array:
    """A distortion measure of the total less its mean, with two derivatives."""
    return _capital(plan, _Point(smoother, scenarios, exposures, weights))


def capital_of(
    scenarios: npt.ArrayLike,
    exposures: npt.ArrayLike,
    measure: Measure,
    weights: npt.ArrayLike | None = None,
    smoothing: float | None = None,
) -> Array:
    """The risk measure of ``scenarios @ exposures`` less its mean, for ``jit``, ``grad``, ``hessian`` and ``vmap``.

    Sample capital is piecewise linear, so its own Hessian is zero. This function's derivatives are instead the kernel
    estimates of ``capital_derivatives``. It has two, in the exposures, the scenarios and the measure's parameter; the
    second is NaN at a kink. Its gradient in the exposures gives the Euler allocation.

    Args:
        scenarios: Losses for a unit of exposure: a row for each scenario, and a column for each line.
        exposures: One for each line.
        measure: The risk measure. VaR and TVaR are quickest at a level that is not traced.
        weights: The scenarios' probabilities, up to a common factor; by default equal.
        smoothing: The kernel's bandwidth, as in ``capital_derivatives``. It affects the derivatives only.

    Returns:
        The capital. Bad values that are traced give NaN.

    Raises:
        InputError: If the shapes disagree, a scenario is missing or a weight is negative; and on a third derivative, or
            one in the weights of a distortion measure.

    Examples:
        >>> import jax, jax.numpy as jnp, solvjax as sj
        >>> scenarios = jnp.array([[0.0, 0.0], [1.0, 2.0], [2.0, 0.0], [5.0, 2.0]])
        >>> capital, gradient = jax.value_and_grad(sj.capital_of, argnums=1)(scenarios, jnp.ones(2), sj.TVaR(0.75))
        >>> round(float(capital), 3), gradient.round(3).tolist()
        (4.0, [3.0, 1.0])
    """
    require_measure(measure)
    cells, mix = as_float(scenarios), as_float(exposures)
    check_shapes(cells, mix)
    if not is_traced(cells):
        refuse_missing(cells)
    size = len(cells)
    masses = None if weights is None else as_float(checked_weights(weights, size))
    if isinstance(measure, StandardDeviation):
        totals = mix @ cells.T
        return measure.multiple * jnp.sqrt(
            jnp.average((totals - jnp.average(totals, weights=masses)) ** 2, weights=masses)
        )
    width = checked_smoothing(smoothing, measure, size)
    return smoothed_capital(Smoother.of(measure, width, size), Plan.of(measure, width, size), cells, mix, masses)
