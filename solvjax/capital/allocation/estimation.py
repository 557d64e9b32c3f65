"""From a table of scenarios to capital and its derivatives.

These functions are plain Python around kernels. Given actual numbers they stream the table from the host, and under a
transformation they are traced into one program.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.capital.allocation import hessian
from solvjax.capital.allocation.ranking import Ranking, measure_of, order_of, tail_value
from solvjax.capital.allocation.smoothing import Smoother, reach
from solvjax.capital.allocation.table import Scan, Selection, Table, direction
from solvjax.capital.allocation.window import Diagnostics, Rows, Window, window_of
from solvjax.capital.measures import Measure, TVaR, VaR, tail_probability
from solvjax.core.checks import is_traced
from solvjax.core.types import Floats, PyTree, Real
from solvjax.numerics.arrays import either
from solvjax.numerics.padding import capacity_for
from solvjax.runtime import batches, streaming
from solvjax.runtime.compiling import Kernel

Output = TypeVar("Output")

_HEAVY_ROWS = 30_000


class Plan(NamedTuple):
    """The tails that a scan selects: for a measure's value, and the longer one for its derivatives."""

    for_value: Selection | None = None
    for_derivatives: Selection | None = None

    @classmethod
    def of(cls, measure: Measure, smoothing: Real, size: int) -> "Plan":
        """The plan for so many scenarios of about equal weight. If they are not, it may cost time, but no accuracy."""
        return cls(*(Selection.of(reach(measure, width), size) for width in (0.0, smoothing)))


class Derivatives(NamedTuple):
    """Of a measure of the total, before the means are taken off."""

    gradient: Floats
    hessian: Floats
    diagnostics: Diagnostics


class Ranked(NamedTuple):
    """Some scenarios from the largest total down: their ``places`` in the table, their ranking and their window."""

    places: Floats
    ranking: Ranking
    window: Window


def _ranked_window(
    totals: Array, masses: Array, whole: Real, order: Array, smoother: Smoother
) -> tuple[Ranking, Window]:
    ranking = Ranking.of(totals, masses, whole, order)
    return ranking, window_of(ranking, smoother)


def _head(totals: Floats, masses: Floats, whole: Real, order: np.ndarray, smoother: Smoother) -> np.ndarray | None:
    """The start of the order that the kernels usually reach, if that spares much work and splits no tie."""
    reached = np.searchsorted(np.cumsum(masses[order]), reach(smoother.measure, smoother.smoothing) * whole)
    length = capacity_for(int(reached) + 2)
    if length >= len(order) or len(order) < _HEAVY_ROWS or totals[order[length]] == totals[order[length - 1]]:
        return None
    return order[:length]


def _rank(totals: Floats, masses: Floats, whole: Real, smoother: Smoother) -> Ranked:
    order = order_of(totals, masses)
    if not is_traced(order) and (head := _head(totals, masses, whole, np.asarray(order), smoother)) is not None:
        ranked = Ranked(head, *_window_kernel(totals, masses, whole, head, smoother))
        if ranked.window.is_complete:
            return ranked
    return Ranked(order, *_window_kernel(totals, masses, whole, order, smoother))


def with_ranked(
    use: Callable[[Ranked], Output],
    table: Table,
    exposures: Floats,
    smoother: Smoother,
    marks: Floats | None = None,
    selection: Selection | None = None,
) -> Output:
    """A function of the ranked scenarios: of the selected ones if those are enough, and else of all."""

    def of_all() -> Output:
        ranked = _rank(table.padded(table.totals(exposures)), table.padded(table.masses), table.whole, smoother)
        return use(ranked._replace(places=ranked.places.clip(0, len(table.cells) - 1)))

    if marks is None or selection is None:
        return of_all()
    places, masses, has_room = table.marked(marks, selection)
    tail = _rank(table.totals(exposures, places), masses, table.whole, smoother)
    is_enough = has_room & tail.window.is_complete
    return either(is_enough, lambda: use(tail._replace(places=places[tail.places])), of_all)


def _first_pass(block: tuple[Array, Array, Rows], smoother: Smoother) -> tuple[PyTree, None]:
    lines, shares, rows = block
    sums = jnp.vstack([shares, hessian.weighted_basis(smoother, rows)]) @ lines
    return (sums[0], hessian.Design.of(smoother, rows), sums[1:], hessian.scatter_on_atoms(rows, lines)), None


def _second_pass(block: tuple[Array, Array, Rows], smoother: Smoother, *regression: Array) -> tuple[Array, None]:
    lines, _, rows = block
    return hessian.residual_products(smoother, rows, lines, *regression), None


def _regression(design: hessian.Design, moments: Array, masses: Array) -> tuple[Array, Array]:
    return design.inverse() @ moments, design.kernel_weights(masses)


def derivatives(
    table: Table, exposures: Floats, smoother: Smoother, marks: Floats | None = None, selection: Selection | None = None
) -> Derivatives:
    """The gradient and Hessian of a distortion measure."""

    def of_ranked(ranked: Ranked) -> Derivatives:
        window = ranked.window
        places, *terms = _without_idle_end(ranked.places, window.shares, window.rows)
        used, width = (table.rows(places), *terms), table.line_count + 2 * smoother.side
        (gradient, design, moments, scatter), _ = streaming.over_blocks(_first_pass, used, smoother, width=width)
        regression = _regression_kernel(design, moments, window.masses)
        products, _ = streaming.over_blocks(_second_pass, used, smoother, *regression, width=width)
        return Derivatives(gradient, _finishing_kernel(products, scatter, exposures), window.diagnostics)

    return with_ranked(of_ranked, table, exposures, smoother, marks, selection)


def _without_idle_end(places: Floats, shares: Floats, rows: Rows) -> tuple[Floats, Floats, Rows]:
    """The ranked scenarios without those at the end that count for nothing, as far as that needs no new program."""
    if is_traced(shares):
        return places, shares, rows
    shares, rows = np.asarray(shares), Rows(*map(np.asarray, rows))
    idle = np.argmax(((shares != 0) | (rows.width != 0) | (rows.shares_atom_with_next != 0))[::-1])
    used = slice(max(len(shares) - idle + 1, batches.enough_for(len(shares)) // 2 + 1))
    return np.asarray(places)[used], shares[used], Rows(*(term[used] for term in rows))


def _column_measure(table: Table, values: Floats, measure: Measure) -> Floats:
    return measure_of(table.padded(values), table.padded(table.masses), table.whole, measure)


def _holds_tail(masses: Floats, has_room: Floats, table: Table, measure: VaR | TVaR) -> Floats:
    return has_room & (masses.sum(axis=-1) > tail_probability(measure) * table.whole)


def total_capital(table: Table, exposures: Floats, measure: Measure, plan: Plan) -> Floats:
    """The measure of the total, less its mean."""
    selection = plan.for_value
    scan = table.scan(exposures, selection, None)
    if selection is None or not isinstance(measure, VaR | TVaR):
        return _column_measure(table, table.totals(exposures), measure) - scan.means @ exposures

    def of_mix(table: Table, exposures: Floats, marks: Floats, measure: VaR | TVaR) -> Floats:
        places, masses, has_room = table.marked(marks, selection)
        return either(
            _holds_tail(masses, has_room, table, measure),
            lambda: measure_of(table.totals(exposures, places), masses, table.whole, measure),
            lambda: _column_measure(table, table.totals(exposures), measure),
        )

    # Many mixes share one pass over the table. Their tails then stay in a CPU's cache if they are taken in turn.
    return batches.in_turn(of_mix, 1)(table, exposures, scan.total_marks, measure) - scan.means @ exposures


def _tail_values(values: Array, masses: Array, whole: Real, measure: VaR | TVaR) -> Array:
    return jax.lax.map(lambda line: tail_value(line[0], line[1], whole, measure), (values, masses))


def standalone(table: Table, exposures: Floats, measure: Measure, scan: Scan, plan: Plan) -> Floats:
    """Each line's capital, for a unit that is held in its exposure's direction."""
    signs, count = direction(exposures), table.line_count
    of_tails: Floats = np.zeros(count)
    holds_tail: Floats = np.zeros(count, bool)
    if plan.for_value is not None and isinstance(measure, VaR | TVaR):
        places, masses, has_room = table.marked(scan.line_marks.transpose(2, 0, 1), plan.for_value)
        values = table.own_cells(places) * signs[:, None]
        of_tails = _tail_values_kernel(values, masses, table.whole, measure)
        holds_tail = _holds_tail(masses, has_room, table, measure)

    def of_line(line: int | Array) -> Floats:
        return _column_measure(table, signs[line] * table.cells[:, line], measure)

    def of_whole_lines() -> Floats:
        return streaming.each_of(of_line, count, table, len(table.cells) > _HEAVY_ROWS)

    found = either(holds_tail.all(), lambda: of_tails, of_whole_lines)
    net: Any = (found if is_traced(found) else np.asarray(found)) - signs * scan.means
    return net * (1e10 * abs(net) > abs(scan.means))


def sample_capital(values: np.ndarray, weights: np.ndarray | None, measure: Measure) -> float:
    """The measure of one column of actual numbers, less its mean."""
    found = _column_measure(Table.of(values[:, None], weights), values, measure)
    return float(found) - float(np.average(values, weights=weights))


def _deviation_derivatives(covariance: Array, exposures: Array, multiple: Real) -> tuple[Array, Array]:
    variance = exposures @ covariance @ exposures
    varies = variance > 1e-24 * abs(exposures) @ abs(covariance) @ abs(exposures)
    standard_deviation = jnp.sqrt(jnp.where(varies, variance, np.nan))
    slopes = covariance @ exposures / standard_deviation
    curvature = multiple * (covariance - jnp.outer(slopes, slopes)) / standard_deviation
    # A matrix product may round an entry and its mirror image differently.
    return multiple * slopes, (curvature + curvature.T) / 2


deviation_derivatives = Kernel(_deviation_derivatives, light=True)
"""The gradient and Hessian of a multiple of the total's standard deviation; NaN if the total does not vary."""
_window_kernel, _tail_values_kernel = Kernel(_ranked_window), Kernel(_tail_values)
_regression_kernel, _finishing_kernel = Kernel(_regression, light=True), Kernel(hessian.finished, light=True)
