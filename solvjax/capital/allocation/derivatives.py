"""Capital with its gradient, Hessian and tail correlations, from scenarios."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from solvjax.capital.allocation import on_device, on_host
from solvjax.capital.allocation import scenarios as table
from solvjax.capital.allocation import smoothing as smooth
from solvjax.capital.allocation.hessian import Smoother
from solvjax.capital.measures import Measure, StandardDeviation, require_measure
from solvjax.core.checks import Data, listing
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import decimals, figure
from solvjax.core.types import Document
from solvjax.runtime import devices
from solvjax.runtime.threads import Pool, one_blas_thread

Exposures = npt.ArrayLike | Mapping[str, float] | None
"""One for each line, in order or by name. None stands for ones."""

_GROUPS = 30
_ENOUGH_IN_TAIL = 500


class Figures(NamedTuple):
    """The estimates, or their standard errors."""

    capital: float
    gradient: np.ndarray
    hessian: np.ndarray
    standalone: np.ndarray
    tail_correlation: np.ndarray

    @classmethod
    def of(cls, exposures: np.ndarray, gradient: np.ndarray, hessian: np.ndarray, standalone: np.ndarray) -> "Figures":
        """Add the capital, by Euler's identity, and the tail correlation, which is 0 for a line without risk."""
        capital = gradient @ exposures
        inverse = np.divide(1, standalone, out=np.zeros_like(standalone), where=standalone != 0)
        correlation = (capital * hessian + np.outer(gradient, gradient)) * np.outer(inverse, inverse)
        return cls(float(capital), gradient, hessian, standalone, correlation)


def matrix_table(title: str, lines: Sequence[str], matrix: np.ndarray, note: str = "") -> Table:
    """A matrix by line, to three decimals."""
    rows = [(name, *(decimals(cell, ".3f") for cell in row)) for name, row in zip(lines, matrix, strict=True)]
    return Table(title, ("", *lines), rows, note)


class CapitalDerivatives(Result):
    """Capital, net of the mean, and its derivatives in the exposures.

    ``gradient`` and ``standalone`` are per unit of exposure, the second for a unit held in the
    exposure's direction. ``exposures * gradient`` is the Euler allocation.
    """

    capital: float
    gradient: np.ndarray
    hessian: np.ndarray
    standalone: np.ndarray
    tail_correlation: np.ndarray
    exposures: np.ndarray
    means: np.ndarray
    standard_errors: Figures | None
    lines: tuple[str, ...] = static()
    measure: Measure = static()
    smoothing: float | None = static()
    notes: tuple[str, ...] = static()

    @property
    def allocation(self) -> np.ndarray:
        """Each line's part of the capital."""
        return np.asarray(self.exposures * self.gradient)

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        warnings = list(self.notes)
        if riskless := [name for name, alone in zip(self.lines, self.standalone, strict=True) if alone == 0]:
            warnings.append(f"No stand-alone capital, so tail correlations of 0, for: {listing(riskless)}.")
        if np.isnan(self.hessian).any():
            warnings.append(
                "The total has one value across the tail while its lines vary, so capital has a kink at this mix: "
                "the Hessian and the tail correlations do not exist. Try another level or mix."
            )
        elif (least := np.linalg.eigvalsh(self.tail_correlation)[0]) < -1e-9:
            warnings.append(
                f"The tail-correlation matrix is not positive semi-definite (least eigenvalue {figure(least, 2)}), so "
                "the square-root formula fails for some mixes. VaR can do this, and so can noise."
            )
        return warnings

    def to_dict(self) -> Document:
        """The figures by name."""
        names = "lines", *Figures._fields, "exposures", "allocation", "means", "smoothing"
        errors = self.standard_errors and self.standard_errors._asdict()
        return {
            "measure": str(self.measure),
            **{name: getattr(self, name) for name in names},
            "standard_errors": errors,
        }

    def summary(self) -> Summary:
        alone = self.standalone * np.abs(self.exposures)
        errors = self.standard_errors
        columns = {
            "exposure": self.exposures,
            "standalone": alone,
            "allocation": self.allocation,
            "gradient": self.gradient,
        }
        if errors:
            columns["gradient_error"] = errors.gradient
        answer = (
            f"Capital at {self.measure}, net of the mean, is {figure(self.capital)}"
            + (f" (standard error {figure(errors.capital, 2)})" if errors else "")
            + f". The lines alone would need {figure(alone.sum())}. Losses are positive."
        )
        note = "Unlike a linear correlation, its diagonal need not be 1."
        note += f" The largest standard error is {figure(errors.tail_correlation.max(), 2)}." if errors else ""
        tables = [
            Table("Allocation", ("line", *columns), list(zip(self.lines, *columns.values(), strict=True))),
            matrix_table("Tail correlation", self.lines, self.tail_correlation, note),
            Table(
                "Hessian", ("", *self.lines), [(name, *row) for name, row in zip(self.lines, self.hessian, strict=True)]
            ),
        ]
        return Summary("Capital and its derivatives", [answer], tables, self.warnings)


def deviation_derivatives(
    covariance: np.ndarray, exposures: np.ndarray, multiple: float
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and Hessian of a multiple of the total's standard deviation."""
    variance = exposures @ covariance @ exposures
    if variance <= 1e-24 * np.abs(exposures) @ np.abs(covariance) @ np.abs(exposures):
        raise InputError("The total does not vary at these exposures, so capital is 0 and has no derivative there.")
    slopes = covariance @ exposures / np.sqrt(variance)
    hessian = multiple * (covariance - np.outer(slopes, slopes)) / np.sqrt(variance)
    # A matrix product may round an entry and its mirror image differently.
    return multiple * slopes, (hessian + hessian.T) / 2


def _estimate(
    scenarios: np.ndarray,
    exposures: np.ndarray,
    weights: np.ndarray | None,
    measure: Measure,
    smoothing: float,
    lines: Sequence[str],
) -> tuple[Figures, table.Scan]:
    place = on_host if devices.on_cpu() else on_device
    scan = place.scan(scenarios, exposures, weights, measure)
    totals, means, _ = scan
    if not np.isfinite(means).all():
        table.refuse_missing(scenarios, lines)

    def of_the_total() -> tuple[np.ndarray, np.ndarray]:
        if isinstance(measure, StandardDeviation):
            return deviation_derivatives(place.covariance(scenarios, weights, means), exposures, measure.multiple)
        smoother = Smoother(measure, smoothing, len(totals))
        gradient, hessian = place.derivatives(scenarios, totals, exposures, weights, smoother)
        return gradient - means, hessian

    with Pool(1) as pool:
        beside = pool.submit(scan.standalone).result if scenarios.size > on_host.WORTH_THREADS else scan.standalone
        gradient, hessian = of_the_total()
        standalone = beside()
    standalone = np.where(np.abs(standalone) <= 1e-10 * np.abs(means), 0, standalone)
    return Figures.of(exposures, gradient, hessian, standalone), scan


def in_line_order(exposures: Exposures, lines: Sequence[str]) -> np.ndarray:
    """Exposures as an array: ones by default, and matched by name if they have names."""
    if exposures is None:
        return np.ones(len(lines))
    labelled = dict(exposures.items()) if hasattr(exposures, "items") else {}
    # A pandas Series that is numbered is taken in its order.
    if isinstance(exposures, Mapping) or any(isinstance(key, str) for key in labelled):
        named = {str(name): value for name, value in labelled.items()}
        if named.keys() != set(lines):
            raise InputError(
                f"The exposures are for {listing(list(named))}, but the lines are {listing(lines)}. Give one for each "
                "line."
            )
        exposures = [named[name] for name in lines]
    try:
        values = np.array(exposures, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The exposures must be numbers, one for each line.") from None
    table.check_shapes(np.empty((2, len(lines))), values)
    if not values.any():
        raise InputError("All the exposures are zero, where capital has no derivative. Give at least one that is not.")
    return values


def checked_scenarios(scenarios: npt.ArrayLike, lines: Sequence[str] | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """The table as an array, not copied if it is one of floats, and its lines' names."""
    try:
        cells = np.asarray(scenarios, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The scenarios must be numbers alone. Leave out any columns of dates or names.") from None
    table.check_shapes(cells, np.ones(cells.shape[1:]))
    names = tuple(map(str, getattr(scenarios, "columns", range(1, cells.shape[1] + 1)) if lines is None else lines))
    if len(names) != cells.shape[1] or len(set(names)) < len(names):
        raise InputError(f"The {cells.shape[1]} lines are named {listing(names)}. Give each one name of its own.")
    return cells, names


def capital_derivatives(
    scenarios: npt.ArrayLike,
    exposures: Exposures,
    measure: Measure,
    *,
    weights: Data | None = None,
    smoothing: float | None = None,
    standard_errors: bool = False,
    lines: Sequence[str] | None = None,
    seed: int = 0,
) -> CapitalDerivatives:
    """Capital and its derivatives from losses per unit of exposure: a row a scenario, a column a line.

    ``smoothing`` is the half-width, in log-odds, of the kernel behind the Hessian and VaR's gradient.
    Standard errors come from leaving out 30 random groups of scenarios in turn, chosen by ``seed``.
    They assume independent scenarios, and do not include the smoothing's bias.
    On GPUs the table is taken in pieces, so it may be larger than their memory.

    >>> from solvjax import TVaR
    >>> result = capital_derivatives([[0, 0], [1, 2], [2, 0], [5, 2]], [1, 1], TVaR(0.75))
    >>> result.capital, result.gradient
    (4.0, array([3., 1.]))
    """
    require_measure(measure)
    cells, names = checked_scenarios(scenarios, lines)
    exposures = in_line_order(exposures, names)
    size = len(cells)
    weights = None if weights is None else table.checked_weights(weights, size)
    width = table.checked_smoothing(smoothing, measure, size)
    with one_blas_thread():
        figures, scan = _estimate(cells, exposures, weights, measure, width, names)

    notes = []
    errors = None
    smoothed = not isinstance(measure, StandardDeviation)
    in_tail = smooth.tail_count(measure, size)
    if weights is not None and smoothed:
        share = in_tail / size
        ranking, _ = on_host.rank(scan.totals, weights, share)
        chances = ranking.chances[: np.searchsorted(ranking.beyond, share) + 1]
        in_tail = chances.sum() ** 2 / np.sum(chances**2)
    if smoothed and in_tail < _ENOUGH_IN_TAIL:
        notes.append(
            f"Only about {figure(in_tail, 2)} scenarios lie in the tail, too few for a Hessian: it and the tail "
            f"correlations are rough. Use enough for {_ENOUGH_IN_TAIL} there, or a lower level."
        )
    if standard_errors:
        if size < 2 * _GROUPS:
            raise InputError(f"Standard errors need at least {2 * _GROUPS} scenarios, and there are {size}.")
        groups = np.random.default_rng(seed).permutation(size) % _GROUPS
        refits = [
            _estimate(cells[kept], exposures, None if weights is None else weights[kept], measure, width, names)[0]
            for kept in (groups != group for group in range(_GROUPS))
        ]
        errors = Figures(*(np.sqrt((_GROUPS - 1) * np.var(each, axis=0)) for each in zip(*refits, strict=True)))
    return CapitalDerivatives(
        *figures, exposures, scan.means, errors, names, measure, width if smoothed else None, tuple(notes)
    )
