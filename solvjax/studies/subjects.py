"""What a cell studies, a model or a portfolio: its true values, and any range of its rows."""

import functools
import json
from typing import Any

import jax
import numpy as np
from scipy.special import ndtri

from solvjax.capital.derivatives import CapitalDerivatives, capital_derivatives
from solvjax.capital.measures import measure_named
from solvjax.capital.portfolio import BLOCK
from solvjax.capital.scenarios import checked_smoothing
from solvjax.core.checks import positive, whole
from solvjax.core.errors import InputError, UndefinedError
from solvjax.core.status import Status
from solvjax.fitting.estimator import Estimator
from solvjax.fitting.fit import fit_once
from solvjax.inference.bias import study_scheme
from solvjax.inference.bootstrap import bootstrap
from solvjax.inference.precision import Verdict
from solvjax.inference.runner import Refits, Runner
from solvjax.inference.statistic import Statistic
from solvjax.models.blended import Blended
from solvjax.models.usp import USP
from solvjax.numerics.streams import Stream, seed_key
from solvjax.runtime import devices
from solvjax.runtime.compiling import Kernel
from solvjax.studies.catalogue import DATA, MODELS, PORTFOLIO, TAILS, Named
from solvjax.studies.cells import Cell, Coverage, Part
from solvjax.tables.portfolio import read_portfolio
from solvjax.tables.settings import Settings

_FIRST_NUMBERS = 2**20


def true_model(table: dict[str, Any]) -> Any:
    """The model of one point of a truth's grid."""
    kind = MODELS[table["model"]]
    fields = {key: value for key, value in table.items() if key != "model"}
    if kind is USP and "volumes" not in fields:
        positive(growth := fields.pop("growth", 1.0), "growth")
        fields["volumes"] = np.geomspace(100, 100 * growth, whole(fields.pop("years"), "years", 5, 1000))
    return kind.from_tail_mass(**fields) if kind is Blended and "tail_mass" in fields else kind(**fields)


def _observe(estimator: Estimator, truth: Any, key: jax.Array, trial: jax.Array, size: int) -> jax.Array:
    return estimator.observe(truth, jax.random.fold_in(key, trial), size)


observe = Kernel(_observe, "estimator", "size")


def _no_rows(count: int, entries: int) -> Refits:
    return Refits(np.full((count, entries), np.nan), np.full(count, Status.DEGENERATE, np.int8))


class ModelSubject:
    """Samples from a model, refitted. Building one checks its cell."""

    def __init__(self, cell: Cell) -> None:
        options = dict(cell.estimator)
        source = cell.truth["model"]
        fitted = options.pop("model")
        self.cell = cell
        self.model = true_model(cell.truth)
        self.named = [Named.of(text) for text in cell.statistics]
        if DATA.get(source) != DATA.get(fitted) or (source == "exceedance" and fitted != source):
            raise InputError(
                f"A {fitted} estimator cannot be fitted to draws from a {source} model. "
                "Name the estimators that suit this truth, with its own estimators = [...]."
            )
        if source == "exceedance":
            options.setdefault("threshold", self.model.threshold)
        self.scheme = study_scheme(self.model, cell.size, cell.seed, MODELS[fitted], cell.before_record, options)
        # A tail is that of the claims that are seen, whereas the other fits speak for all.
        target = self.scheme.estimator.reported(self.model) if fitted in TAILS else self.model
        for named in self.named:
            named.check(source)
            named.check(fitted)
            if target is not self.model and named.name not in ("quantile", "log_quantile", "survival"):
                raise InputError(f"With a deductible, a {fitted} estimator has no true {named} to be compared with.")
            if fitted == "exceedance" and named.name == "survival" and named.numbers() != [options["threshold"]]:
                raise InputError(f"This estimator gives only survival({options['threshold']}), not {named}.")
        self._truth = np.array([named.truth(target) for named in self.named])
        for named in (named for named, value in zip(self.named, self._truth, strict=True) if np.isnan(value)):
            raise InputError(f"The true {named} does not exist: the mean is infinite, or it lies outside the model.")
        self.size = self.scheme.size
        self.kernel = (type(self.scheme), source, self.scheme.estimator, self.scheme.size)
        self._runners: dict[Any, tuple[Runner, Verdict]] = {}

    def truth(self) -> tuple[np.ndarray, np.ndarray]:
        """The true values, and their standard errors."""
        return self._truth, np.zeros_like(self._truth)

    def first_chunk(self, part: Part) -> int:
        """A number of rows that surely takes little time."""
        return 2 if part is Part.TRIALS else min(4096, max(1, _FIRST_NUMBERS // self.scheme.footprint()))

    def _entries(self, model: Any) -> list[Any]:
        return [named.estimate(model) for named in self.named]

    @functools.cached_property
    def _statistic(self) -> Statistic:
        return Statistic(self._entries, self.model)

    def replicates(self, rows: range) -> tuple[Refits, Verdict]:
        """The replicates that ``bias_study`` gives under the same seed, and their precision."""
        if (setting := (devices.platform(), devices.wants_float32())) not in self._runners:
            self._runners[setting] = Runner(workers=1).vetted(self.scheme, self._statistic)
        runner, verdict = self._runners[setting]
        return runner.run(self.scheme, self._statistic, len(rows), rows.start), verdict

    def _sample(self, trial: int) -> np.ndarray:
        key = seed_key(self.cell.seed, Stream.TRIALS)
        size = self.size + self.cell.before_record
        # An exceedance is drawn as infinity, which data cannot hold.
        sample = np.nan_to_num(np.asarray(observe(self.scheme.estimator, self.model, key, np.uint32(trial), size)))
        return np.delete(sample, sample.argmax()) if self.cell.before_record else sample.T

    def trials(self, rows: range, coverage: Coverage) -> Refits:
        """For each trial, a sample's estimates and intervals, formed as a user would."""
        found = _no_rows(len(rows), 3 * len(self.named))
        for place, trial in enumerate(rows):
            seed = int(np.random.SeedSequence([self.cell.seed, trial]).generate_state(1)[0])
            try:
                fit = fit_once(self.scheme.estimator, self._sample(trial))
                found.status[place] = fit.status
                if not fit.status.failed:
                    settings = coverage.replicates, seed, coverage.scheme
                    result = bootstrap(fit, self._entries, *settings, chunk_size=coverage.replicates, workers=1)
                    found.values[place] = np.append(
                        result.estimate, result.interval(coverage.confidence, coverage.method)
                    )
            except InputError:  # the sample admits no fit
                found.status[place] = Status.DEGENERATE
            except UndefinedError:
                found.status[place] = Status.UNDEFINED
        return found


@functools.lru_cache(16)
def _described(truth: str) -> tuple[Any, Any, int]:
    content = {key: value for key, value in json.loads(truth).items() if key != "model"}
    portfolio, rest = read_portfolio(Settings(content, "the portfolio", ""))
    measure = measure_named(rest.get("measure", "tvar"), rest.get("level"), rest.get("parameter"))
    portfolio.check_tails(measure)
    return portfolio, measure, whole(rest.get("draws", 5_000_000), "draws", 10 * BLOCK, 1e10)


@functools.lru_cache(256)
def _reference(truth: str, seed: int) -> CapitalDerivatives:
    portfolio, measure, draws = _described(truth)
    with devices.in_float64():
        return portfolio.capital_derivatives(measure, draws, seed)


class PortfolioSubject:
    """Tables of scenarios from a portfolio, and the capital derivatives that each gives, always in float64."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.named = [Named.of(text) for text in cell.statistics]
        self.portfolio, self.measure, _ = _described(json.dumps(cell.truth))
        if cell.estimator["model"] != PORTFOLIO or cell.before_record:
            raise InputError(
                "A portfolio takes neither a model's estimator nor before_record. Give it its own estimators = [...]."
            )
        self.size = whole(cell.size, "size", 60, 10_000_000)
        self.kernel = json.dumps(cell.truth["lines"])
        checked_smoothing(cell.estimator.get("smoothing"), self.measure, self.size)
        for named in self.named:
            named.check(PORTFOLIO)
            for line in set(named.arguments) - set(self.portfolio.lines):
                raise InputError(f"{named} names no line {line!r}. The lines: {', '.join(self.portfolio.lines)}.")

    def _entries(self, figures: Any, exposures: Any) -> np.ndarray:
        lines = list(self.portfolio.lines)
        values = []
        for named in self.named:
            array = exposures * figures.gradient if named.name == "allocation" else getattr(figures, named.name)
            values.append(np.asarray(array)[tuple(map(lines.index, named.arguments))])
        return np.array(values)

    def _with_errors(self, result: CapitalDerivatives) -> tuple[np.ndarray, np.ndarray]:
        errors = self._entries(result.standard_errors, np.abs(result.exposures))
        return self._entries(result, result.exposures), errors

    def truth(self) -> tuple[np.ndarray, np.ndarray]:
        """The values from many draws steered into the tail, and their standard errors."""
        return self._with_errors(_reference(json.dumps(self.cell.truth), self.cell.seed))

    def first_chunk(self, part: Part) -> int:
        """A number of rows that surely takes little time."""
        return 2 if part is Part.TRIALS else max(1, min(64, BLOCK // self.size))

    def _rows(self, rows: range, stream: Stream, spread: float | None) -> Refits:
        """Row ``i`` uses scenarios ``i size`` to ``(i + 1) size`` of one long stream."""
        block = functools.lru_cache(1)(lambda index: self.portfolio.block(index, seed_key(self.cell.seed, stream))[0])
        found = _no_rows(len(rows), len(self.named) * (1 if spread is None else 3))
        options: dict[str, Any] = {"smoothing": self.cell.estimator.get("smoothing"), "standard_errors": bool(spread)}
        for place, row in enumerate(rows):
            start, stop = row * self.size, (row + 1) * self.size
            blocks = range(start // BLOCK, -(-stop // BLOCK))
            cells = np.concatenate([block(at)[max(0, start - at * BLOCK) : stop - at * BLOCK] for at in blocks])
            try:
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


@functools.lru_cache(64)
def _subject(text: str) -> ModelSubject | PortfolioSubject:
    cell = Cell.from_text(text)
    return PortfolioSubject(cell) if cell.truth["model"] == PORTFOLIO else ModelSubject(cell)


def subject_of(cell: Cell) -> ModelSubject | PortfolioSubject:
    """A cell's subject, which a process keeps between its chunks."""
    return _subject(cell.text())
