"""From scenarios or a portfolio to capital, its allocation, and formulas with evidence of where they hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from solvjax.capital import formulas
from solvjax.capital.allocation import table as scenarios
from solvjax.capital.allocation.blocks import BLOCK
from solvjax.capital.allocation.derivatives import capital_derivatives
from solvjax.capital.allocation.estimation import sample_capital
from solvjax.capital.allocation.result import CapitalDerivatives, matrix_table
from solvjax.capital.allocation.scenarios import Exposures, checked_scenarios, checked_weights
from solvjax.capital.lines import Normal
from solvjax.capital.measures import Measure, StandardDeviation, TVaR
from solvjax.capital.portfolio import Portfolio
from solvjax.capital.standalone import Standalone
from solvjax.core.checks import Data
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import decimals, figure, percent
from solvjax.core.types import Document, Progress
from solvjax.numerics.streams import seed_key
from solvjax.runtime import threads

SHIFTS = (0.1, 0.25, 0.5, 1.0)
_MOST_MOVED = 20
_TEST_BLOCKS = 10


class Multipliers(NamedTuple):
    """Capital over that of a normal with the same standard deviation, for each line and for the total."""

    lines: np.ndarray
    total: float
    linear_correlation: np.ndarray
    adjusted_correlation: np.ndarray


class Aggregation(Result):
    """Capital and a test of aggregation formulas, as `analyse_aggregation` returns them. See there for an example.

    Attributes:
        derivatives: Capital, its allocation and the tail correlations at the given exposures.
        multipliers: The capital of each line and of the total, over that of a normal with the same standard deviation;
            None if the variance is zero or infinite.
        shifts: The shares by which an exposure is moved.
        mixes: The moved exposures, with a block for each of the `shifts`.
        true_capital: The capital at each of the `mixes`.
        estimates: Each formula's capital there, by its name. NaN marks a mix outside the formula's range.
        tail_dependence: The copula's coefficients of tail dependence, for a portfolio.
        warnings: What a reader of the figures must know.
    """

    derivatives: CapitalDerivatives
    multipliers: Multipliers | None
    shifts: tuple[float, ...] = static()
    mixes: np.ndarray
    true_capital: np.ndarray
    estimates: dict[str, np.ndarray]
    tail_dependence: tuple[np.ndarray, np.ndarray] | None
    warnings: tuple[str, ...] = static()

    def errors(self, name: str) -> np.ndarray:
        """A formula's error at each of the `mixes`.

        Args:
            name: A key of `estimates`.

        Returns:
            The errors, as shares of the capital at the given exposures.
        """
        return np.asarray((self.estimates[name] - self.true_capital) / abs(self.derivatives.capital))

    def worst_errors(self) -> dict[str, np.ndarray]:
        """For each formula, its largest error at each shift; NaN if it fails at any of those mixes."""
        return {name: np.abs(self.errors(name)).max(axis=1) for name in self.estimates}

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        comparison = {name: getattr(self, name) for name in ("shifts", "mixes", "true_capital", "estimates")}
        return {
            **self.derivatives.to_dict(),
            "inverse_correlation": formulas.inverse_correlation(self.derivatives) if self.estimates else None,
            "multipliers": self.multipliers and self.multipliers._asdict(),
            "tail_dependence": self.tail_dependence
            and dict(zip(("lower", "upper"), self.tail_dependence, strict=True)),
            "formulas": {**comparison, "worst_errors": self.worst_errors()},
        }

    def summary(self) -> Summary:
        base = self.derivatives.summary()
        worst = self.worst_errors()
        lines = self.derivatives.lines
        answer = list(base.answer)
        tables = list(base.tables)
        if worst:
            held = [
                shift
                for shift, error in zip(self.shifts, np.maximum.accumulate(worst["1, square root"]), strict=True)
                if error <= 0.01
            ]
            reach = (
                f"while one exposure moves by up to {percent(held[-1])}"
                if held
                else f"only for moves of less than {percent(self.shifts[0])}"
            )
            answer.append(
                f"The square-root formula with these tail correlations stays within 1% of the capital {reach}."
            )
            rows = [(name, *(decimals(error, ".2%", "outside") for error in errors)) for name, errors in worst.items()]
            note = (
                "The largest error, as a share of the target capital, when one exposure moves up or down by that much. "
                "outside: the formula's root fails at some mix."
            )
            tables.insert(2, Table("Formula error", ("formula", *map(percent, self.shifts)), rows, note))
        if self.multipliers:
            values = [*zip(lines, self.multipliers.lines, strict=True), ("total", self.multipliers.total)]
            tables.append(Table("Risk multipliers", ("line", "multiplier"), values))
        if self.tail_dependence and len(lines) > 1:
            tables.append(matrix_table("The copula's dependence among large losses", lines, self.tail_dependence[1]))
        return Summary("Capital aggregation", answer, tables, self.warnings)


def _multipliers(derivatives: CapitalDerivatives, covariance: np.ndarray) -> Multipliers | None:
    deviations = np.sqrt(np.diag(covariance))
    normal = Standalone(Normal()).capital(derivatives.measure)
    variance = derivatives.exposures @ covariance @ derivatives.exposures
    risky = derivatives.standalone > 0
    if not (variance > 0 and abs(normal) > 1e-9 and risky.any()):
        return None
    deviations = np.where(risky, deviations, np.inf)
    lines = np.where(risky, derivatives.standalone / (normal * deviations), np.nan)
    total = derivatives.capital / (normal * np.sqrt(variance))
    linear = covariance / np.outer(deviations, deviations)
    return Multipliers(
        lines, float(total), linear, formulas.adjusted_correlation(linear, np.nan_to_num(lines, nan=1), total)
    )


def compare_formulas(
    derivatives: CapitalDerivatives, multipliers: Multipliers | None, mixes: np.ndarray
) -> dict[str, np.ndarray]:
    """Each formula's capital at the mixes; NaN outside its range."""
    candidates = {
        "1, square root": formulas.numbered(derivatives, 1),
        "2, linear": formulas.numbered(derivatives, 2),
        "3, sum less credit": formulas.numbered(derivatives, 3),
        "3, as printed": formulas.numbered(derivatives, 3, as_printed=True),
    }
    if multipliers:
        scales = np.outer(derivatives.standalone, derivatives.standalone)
        matrices = {
            "linear correlation": multipliers.linear_correlation,
            "adjusted correlation": multipliers.adjusted_correlation,
        }
        candidates |= {name: formulas.Formula(0 * scales[0], matrix * scales, 1.0) for name, matrix in matrices.items()}
    estimates = {name: np.full(mixes.shape[:-1], np.nan) for name in candidates}
    for name, formula in candidates.items():
        estimates[name][formula.covers(mixes)] = formula(mixes[formula.covers(mixes)])
    return estimates


def _moved_mixes(derivatives: CapitalDerivatives) -> np.ndarray:
    """For each shift, each of the largest exposures moved down and up by that share of itself."""
    exposures = derivatives.exposures
    largest = np.sort(np.argsort(-np.abs(exposures * derivatives.standalone), kind="stable")[:_MOST_MOVED])
    moves = np.diag(exposures)[largest]
    return np.array([exposures + shift * np.concatenate([-moves, moves]) for shift in SHIFTS])


def _true_capital(
    derivatives: CapitalDerivatives, cells: np.ndarray, weights: np.ndarray | None
) -> Callable[[np.ndarray], float]:
    return lambda mix: sample_capital(cells @ mix, weights, derivatives.measure)


def _conclude(
    derivatives: CapitalDerivatives,
    covariance: np.ndarray | None,
    truth: Callable[[np.ndarray], float],
    dependence: tuple[np.ndarray, np.ndarray] | None,
    notes: Sequence[str],
) -> Aggregation:
    multipliers = None if covariance is None else _multipliers(derivatives, covariance)
    mixes = _moved_mixes(derivatives)
    warnings = [*derivatives.warnings, *notes]
    with threads.one_blas_thread():
        true_capital = np.reshape(list(threads.each(truth, mixes.reshape(-1, mixes.shape[-1]))), mixes.shape[:-1])
    rounding = 1e-10 * np.abs(derivatives.means) @ np.abs(derivatives.exposures)
    comparable = not np.isnan(derivatives.hessian).any() and abs(derivatives.capital) > rounding
    if not comparable:
        warnings.append(
            f"The formulas are not compared, as capital is {figure(derivatives.capital)} and has no smooth form here."
        )
    elif len(derivatives.lines) > _MOST_MOVED:
        warnings.append(f"The formulas are tested by moving only the {_MOST_MOVED} lines with the most capital.")
    estimates = compare_formulas(derivatives, multipliers, mixes) if comparable else {}
    return Aggregation(derivatives, multipliers, SHIFTS, mixes, true_capital, estimates, dependence, tuple(warnings))


def _of_portfolio(
    portfolio: Portfolio, measure: Measure, draws: int, seed: int, smoothing: float | None, progress: Progress | None
) -> Aggregation:
    derivatives = portfolio.capital_derivatives(measure, draws, seed, smoothing=smoothing, progress=progress)
    count = min(_TEST_BLOCKS, math.ceil(draws / BLOCK))
    notes = []
    plain = portfolio.sample(count * BLOCK, seed)
    covariance = None
    if np.min(portfolio.tail_indices) > 2:
        # The exact standard deviations, with the simulated correlations.
        simulated = np.asarray(scenarios.Table.of(plain).covariance())
        exact = np.array([line.capital(StandardDeviation()) for line in portfolio.standalone])
        rescale = np.divide(exact, np.sqrt(np.diag(simulated)), out=0 * exact, where=exact > 0)
        covariance = simulated * np.outer(rescale, rescale)
    else:
        notes.append("A line has infinite variance, so there are no risk multipliers or linear correlations.")
    shift = portfolio.shift_for(measure, seed)
    blocks = [portfolio.block(index, seed_key(seed), shift) for index in range(count)]
    cells, weights = map(np.concatenate, zip(*blocks, strict=True))
    sample = _true_capital(derivatives, cells, weights)
    # These fewer draws give the change in capital; their error in its slope is known, and is taken off.
    own = capital_derivatives(cells, portfolio.mix, measure, weights=weights, smoothing=derivatives.smoothing).gradient
    dependence = portfolio.copula.tail_dependence(len(portfolio.lines))
    return _conclude(
        derivatives, covariance, lambda mix: sample(mix) + (derivatives.gradient - own) @ mix, dependence, notes
    )


def analyse_aggregation(
    source: Portfolio | npt.ArrayLike,
    exposures: Exposures = None,
    measure: Measure = TVaR(0.99),  # noqa: B008 (immutable)
    *,
    weights: Data | None = None,
    lines: Sequence[str] | None = None,
    profits: bool = False,
    smoothing: float | None = None,
    standard_errors: bool = False,
    draws: int = 1_000_000,
    seed: int = 0,
    progress: Progress | None = None,
) -> Aggregation:
    r"""Capital, its Euler allocation and the tail correlations, with a test of aggregation formulas.

    For exposures $e$, the capital is $C(e) = \rho(\sum_i e_i X_i)$, and line $i$ is allocated
    $e_i \, \partial C / \partial e_i$. Formulas such as the square-root rule are calibrated at $e$, and compared with
    the true capital as each exposure moves by 10% to 100%, as in `solvjax aggregate`.

    Args:
        source: A table of scenarios, with a row for each and a column for each line; or a `Portfolio`.
        exposures: The multiplier of each line, in order or by name. By default they are ones, or the portfolio's own.
        measure: The risk measure $\rho$.
        weights: The weight of each scenario of a table; by default equal.
        lines: The names of a table's lines.
        profits: Whether a table holds gains, whose sign is then turned.
        smoothing: The half-width of the smoothing for the derivatives, in log-odds; by default automatic.
        standard_errors: Whether to estimate those of a table's figures.
        draws: The number of scenarios to simulate from a portfolio.
        seed: Of the random draws.
        progress: Is called with the work done and the total, as a `ProgressBar` can be.

    Returns:
        The `derivatives` of capital, and each formula's `estimates` beside the `true_capital`.

    Raises:
        InputError: If the table, the exposures or the weights are malformed, or a portfolio comes with `weights`,
            `lines` or `profits`.

    Examples:
        >>> import numpy as np
        >>> import solvjax as sj
        >>> normals = np.random.default_rng(1).normal(size=(300, 2))
        >>> table = np.exp(normals @ [[0.5, 0.3], [0.0, 0.4]])
        >>> found = sj.analyse_aggregation(table, measure=sj.TVaR(0.9))
        >>> round(float(found.derivatives.capital), 1), found.derivatives.gradient.round(1).tolist()
        (1.9, [1.1, 0.9])
    """
    if isinstance(source, Portfolio):
        if profits or weights is not None or lines is not None:
            raise InputError(
                "Profits, weights and the choice of lines are for scenarios. In a portfolio, use exposures: -1 "
                "for a profit."
            )
        portfolio = source if exposures is None else source.replace(exposures=exposures)
        return _of_portfolio(portfolio, measure, draws, seed, smoothing, progress)
    cells, names = checked_scenarios(source, lines)
    cells = -cells if profits else cells
    weights = None if weights is None else np.asarray(checked_weights(weights, len(cells)))
    derivatives = capital_derivatives(
        cells,
        exposures,
        measure,
        weights=weights,
        smoothing=smoothing,
        standard_errors=standard_errors,
        lines=names,
        seed=seed,
    )
    notes = ["The scenarios were read as profits, and their signs turned."] if profits else []
    return _conclude(
        derivatives,
        np.asarray(scenarios.Table.of(cells, weights).covariance()),
        _true_capital(derivatives, cells, weights),
        None,
        notes,
    )
