"""What a cell studies, a model or a portfolio: its true values, and any range of its rows."""

import functools
from typing import Any

import jax
import numpy as np

from solvjax.core.errors import InputError, UndefinedError
from solvjax.core.status import Status
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators.estimator import Estimator
from solvjax.fitting.fit import fit_once
from solvjax.inference.resampling.bias import study_scheme
from solvjax.inference.resampling.bootstrap import bootstrap
from solvjax.inference.resampling.precision import Verdict
from solvjax.inference.resampling.runner import Refits, Runner
from solvjax.inference.resampling.statistic import Statistic
from solvjax.models import registry
from solvjax.models.spliced import Spliced
from solvjax.numerics.streams import Stream, seed_key
from solvjax.runtime import devices
from solvjax.runtime.compiling import Kernel
from solvjax.studies.catalogue import Named
from solvjax.studies.cells import Cell, Coverage, Part
from solvjax.studies.earlier import as_in_release_0_1
from solvjax.studies.grids import fitted_families, true_model
from solvjax.studies.portfolios import PortfolioSubject

_FIRST_NUMBERS = 2**20


def _observe(estimator: Estimator, truth: Distribution, key: jax.Array, trial: jax.Array, size: int) -> jax.Array:
    return estimator.observe(truth, jax.random.fold_in(key, trial), size)


observe = Kernel(_observe, "size")


class ModelSubject:
    """Samples from a model, refitted. Building one checks its cell."""

    def __init__(self, cell: Cell) -> None:
        options = dict(cell.estimator)
        source, fitted = cell.truth["model"], options.pop("model")
        self.cell = cell
        self.model = true_model(cell.truth)
        self.named = [Named.of(text) for text in cell.statistics]
        family: Any = fitted_families().get(fitted)
        if family is None or not family.can_be_fitted_to(self.model):
            raise InputError(
                f"A {fitted} estimator cannot be fitted to draws from a {source} model. "
                "Name the estimators that suit this truth, with its own estimators = [...]."
            )
        self.warnings: list[str] = []
        if cell.begun_by_0_1:
            options, self.warnings = as_in_release_0_1(cell, self.model, options)
        if family is Spliced and "body" in options:
            options["body"] = registry.body_named(options["body"])
        if source in registry.STUDIED_COPULAS:
            own = {"survival": True} if fitted == source and cell.truth.get("survival") else {}
            options = own | options | {"lines": cell.truth.get("lines")}
        self.scheme = study_scheme(self.model, cell.size, cell.seed, family, cell.before_record, options)
        self.size = self.scheme.size.capacity
        self.kernel = jax.tree.structure(self.scheme)
        self._target = self.scheme.estimator.true_model(self.model)
        for named in self.named:
            named.check(source)
            named.check(fitted)
            if named.name == "survival":
                self.scheme.estimator.check_survival_at(*named.numbers())
        self._truth = np.array([named.truth(self._target) for named in self.named])
        if np.isnan(self._truth).any():
            absent = self.named[np.isnan(self._truth).argmax()]
            raise InputError(f"The true {absent} does not exist: the mean is infinite, or it lies outside the model.")
        self._runners: dict[tuple[str, bool], tuple[Runner, Verdict]] = {}

    def truth(self) -> tuple[np.ndarray, np.ndarray]:
        """The true values, and their standard errors."""
        return self._truth, np.zeros_like(self._truth)

    def first_chunk(self, part: Part) -> int:
        """A number of rows that surely takes little time."""
        return 2 if part is Part.TRIALS else min(4096, max(1, _FIRST_NUMBERS // self.scheme.footprint()))

    def _entries(self, model: Distribution) -> list[Real]:
        return [named.estimate(model) for named in self.named]

    @functools.cached_property
    def _statistic(self) -> Statistic:
        return Statistic(self._entries, self._target)

    def replicates(self, rows: range) -> tuple[Refits, Verdict]:
        """The replicates that ``bias_study`` gives under the same seed, and their precision."""
        setting = devices.platform(), devices.wants_float32()
        if setting not in self._runners:
            self._runners[setting] = Runner(workers=1).vetted(self.scheme, self._statistic)
        runner, verdict = self._runners[setting]
        return runner.run(self.scheme, self._statistic, len(rows), rows.start), verdict

    def _sample(self, trial: int) -> np.ndarray:
        key = seed_key(self.cell.seed, Stream.TRIALS)
        size = self.size + self.cell.before_record
        # An exceedance is drawn as infinity, which data cannot hold.
        sample = np.nan_to_num(np.asarray(observe(self.scheme.estimator, self.model, key, np.uint32(trial), size)))
        if self.model.describes == "years":
            return sample.T
        return np.delete(sample, sample.argmax()) if self.cell.before_record else sample

    def trials(self, rows: range, coverage: Coverage) -> Refits:
        """For each trial, a sample's estimates and intervals, formed as a user would."""
        found = Refits.degenerate(len(rows), 3 * len(self.named))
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


@functools.lru_cache(64)
def _subject(text: str, families: tuple[object, ...]) -> ModelSubject | PortfolioSubject:
    """The subject of a cell's text. ``families`` is in the key since a name may be registered anew."""
    cell = Cell.from_text(text)
    return PortfolioSubject(cell) if cell.truth["model"] == registry.PORTFOLIO else ModelSubject(cell)


def subject_of(cell: Cell) -> ModelSubject | PortfolioSubject:
    """A cell's subject, which a process keeps between its chunks."""
    for name in cell.truth["model"], cell.estimator["model"]:
        if name not in (*registry.DISTRIBUTIONS, *fitted_families(), registry.PORTFOLIO):
            raise InputError(f"A worker does not know the model {name!r}. Call register_model there, with client.run.")
    return _subject(cell.text(), tuple[object, ...](registry.DISTRIBUTIONS.values()))
