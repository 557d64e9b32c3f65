"""A portfolio as the subject of a study."""

import functools
import json
import math

import jax
import numpy as np
from scipy.special import ndtri

from solvjax.capital.allocation.blocks import BLOCK
from solvjax.capital.allocation.derivatives import capital_derivatives
from solvjax.capital.allocation.result import CapitalDerivatives, Figures
from solvjax.capital.allocation.smoothing import checked_smoothing
from solvjax.capital.measures import Measure, measure_named
from solvjax.capital.portfolio import Portfolio
from solvjax.core.checks import whole
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.types import Document
from solvjax.inference.resampling.precision import Verdict
from solvjax.inference.resampling.runner import Refits
from solvjax.models.registry import DISTRIBUTIONS, PORTFOLIO
from solvjax.numerics.streams import Stream, seed_key
from solvjax.runtime import devices
from solvjax.studies.catalogue import Named
from solvjax.studies.cells import Cell, Coverage, Part
from solvjax.tables.toml.portfolio import read_portfolio
from solvjax.tables.toml.settings import Settings


@functools.lru_cache(16)
def _described(truth: str, families: tuple[object, ...]) -> tuple[Portfolio, Measure, int]:
    """A truth's portfolio, measure and draws. ``families`` is in the key since a name may be registered anew."""
    content = {key: value for key, value in json.loads(truth).items() if key != "model"}
    portfolio, rest = read_portfolio(Settings(content, "the portfolio", ""))
    measure = measure_named(rest.get("measure", "tvar"), rest.get("level"), rest.get("parameter"))
    portfolio.check_tails(measure)
    return portfolio, measure, whole(rest.get("draws", 5_000_000), "draws", 10 * BLOCK, 1e10)


@functools.lru_cache(256)
def _reference(portfolio: Portfolio, measure: Measure, draws: int, seed: int) -> CapitalDerivatives:
    with devices.in_float64():
        return portfolio.capital_derivatives(measure, draws, seed)


class PortfolioSubject:
    """Tables of scenarios from a portfolio, and the capital derivatives that each gives, always in float64."""

    has_intervals = False

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.named = [Named.of(text) for text in cell.statistics]
        self.portfolio, self.measure, self._draws = _described(
            json.dumps(cell.truth), tuple[object, ...](DISTRIBUTIONS.values())
        )
        self.warnings: list[str] = []
        if cell.estimator["model"] != PORTFOLIO or cell.before_record:
            raise InputError(
                "A portfolio takes neither a model's estimator nor before_record. Give it its own estimators = [...]."
            )
        self.size = whole(cell.size, "size", 60, 10_000_000)
        self.kernel = json.dumps(cell.truth["lines"])
        checked_smoothing(cell.estimator.get("smoothing"), self.measure, self.size)
        for named in self.named:
            named.check(PORTFOLIO)
            if unknown := [line for line in named.arguments if line not in self.portfolio.lines]:
                raise InputError(f"{named} names no line {unknown[0]!r}. The lines: {', '.join(self.portfolio.lines)}.")

    def _entries(self, figures: Figures | CapitalDerivatives, exposures: np.ndarray) -> np.ndarray:
        lines = list(self.portfolio.lines)
        values = []
        for named in self.named:
            array = exposures * figures.gradient if named.name == "allocation" else getattr(figures, named.name)
            values.append(np.asarray(array)[tuple(map(lines.index, named.arguments))])
        return np.array(values)

    def _with_errors(self, result: CapitalDerivatives) -> tuple[np.ndarray, np.ndarray]:
        assert result.standard_errors is not None
        errors = self._entries(result.standard_errors, np.abs(result.exposures))
        return self._entries(result, result.exposures), errors

    def truth(self) -> tuple[np.ndarray, np.ndarray]:
        """The values from many importance-sampled draws, and their standard errors."""
        return self._with_errors(_reference(self.portfolio, self.measure, self._draws, self.cell.seed))

    def first_chunk(self, part: Part) -> int:
        """A number of rows that surely takes little time."""
        return 2 if part is Part.TRIALS else max(1, min(64, BLOCK // self.size))

    def _rows(self, rows: range, stream: Stream, spread: float | None) -> Refits:
        """Row ``i`` uses scenarios ``i size`` to ``(i + 1) size`` of one long stream."""
        block = functools.lru_cache(1)(lambda index: self.portfolio.block(index, seed_key(self.cell.seed, stream))[0])
        found = Refits.degenerate(len(rows), len(self.named) * (1 if spread is None else 3))
        options: Document = {"smoothing": self.cell.estimator.get("smoothing"), "standard_errors": bool(spread)}
        for place, row in enumerate(rows):
            start, stop = row * self.size, (row + 1) * self.size
            blocks = range(start // BLOCK, math.ceil(stop / BLOCK))
            cells = np.concatenate([block(at)[max(0, start - at * BLOCK) : stop - at * BLOCK] for at in blocks])
            try:
                with devices.using("cpu"):  # one table at a time would leave a GPU idle
                    result = capital_derivatives(cells, self.portfolio.mix, self.measure, **options)
            except InputError:  # the total does not vary, so the row stays degenerate
                continue
            if spread is None:
                found.values[place] = self._entries(result, result.exposures)
            else:
                values, errors = self._with_errors(result)
                found.values[place] = np.concatenate([values, values - spread * errors, values + spread * errors])
            found.status[place] = Status.UNDEFINED if np.isnan(found.values[place]).all() else Status.CONVERGED
        return found

    def replicates(self, rows: range) -> tuple[Refits, Verdict]:
        """The statistics of each table."""
        return self._rows(rows, Stream.SCENARIOS, None), Verdict(float32=not jax.enable_x64.value)

    def trials(self, rows: range, coverage: Coverage) -> Refits:
        """With normal intervals from the jackknife's standard errors."""
        return self._rows(rows, Stream.TRIALS, float(ndtri((1 + coverage.confidence) / 2)))
