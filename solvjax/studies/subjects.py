"""What a cell studies, a model or a portfolio: its true values, and any range of its rows."""

import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from solvjax.core.errors import InputError, UndefinedError
from solvjax.core.status import Status
from solvjax.core.types import Document, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators.estimator import Estimate, Estimator
from solvjax.fitting.fit import fit_once
from solvjax.inference.resampling.bias import Measured, study_scheme
from solvjax.inference.resampling.bootstrap import Bootstrap, bootstrap
from solvjax.inference.resampling.functions import Outcome, SampleEstimator
from solvjax.inference.resampling.named import REGISTERED
from solvjax.inference.resampling.precision import Verdict
from solvjax.inference.resampling.runner import Refits, Runner
from solvjax.inference.resampling.study import probability_above
from solvjax.models import registry
from solvjax.models.compound import Compound
from solvjax.models.population import population_warnings
from solvjax.numerics.streams import Stream, seed_key
from solvjax.runtime import devices
from solvjax.runtime.compiling import Kernel
from solvjax.studies.catalogue import Named
from solvjax.studies.cells import Cell, Coverage, Part
from solvjax.studies.earlier import as_in_release_0_1
from solvjax.studies.grids import true_model
from solvjax.studies.methods import fitted_families, method_names, options_from_file
from solvjax.studies.portfolios import PortfolioSubject

_FIRST_NUMBERS = 2**20


def _observe(estimator: Estimator, truth: Distribution, key: jax.Array, trial: jax.Array, size: int) -> jax.Array:
    return estimator.observe(truth, jax.random.fold_in(key, trial), size)


observe = Kernel(_observe, "size")


def _method_and_options(cell: Cell, truth: Any) -> tuple[Any, Document, list[str]]:
    """A model's class or a function's name; its options; and warnings."""
    options = dict(cell.estimator)
    source, fitted = cell.truth["model"], options.pop("model")
    family: Any = fitted_families().get(fitted)
    is_function = family is None and fitted != registry.PORTFOLIO
    if not (is_function or (family and family.can_be_fitted_to(truth))):
        raise InputError(
            f"A {fitted} estimator cannot be fitted to draws from a {source} model. "
            "Name the estimators that suit this truth, with its own estimators = [...]."
        )
    options, warnings = as_in_release_0_1(cell, truth, options) if cell.begun_by_0_1 else (options, [])
    if source in registry.STUDIED_COPULAS and not is_function:
        own = {"survival": True} if fitted == source and cell.truth.get("survival") else {}
        options = own | options | {"lines": cell.truth.get("lines")}
    return family or fitted, options_from_file(fitted, options), warnings


class ModelSubject:
    """Samples from a model, and an estimate from each. Building one checks its cell."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.model = true_model(cell.truth, cell.claims)
        self.named = [Named.of(text) for text in cell.statistics]
        method, options, self.warnings = _method_and_options(cell, self.model)
        for named in self.named:
            named.check(registry.COMPOUND if isinstance(self.model, Compound) else cell.truth["model"])
            if named.name == "predictive_exceedance" and method != "annual_capital":
                raise InputError(f"Only annual_capital has a predictive quantile, so there is no {named}.")
        self._are_exceedances = np.array([named.is_exceedance(self.model) for named in self.named])
        bases = zip(self.named, self._are_exceedances, strict=True)
        underlying = [named._replace(name="quantile") if is_exceedance else named for named, is_exceedance in bases]
        self._estimated = list(dict.fromkeys(underlying))
        self._places = list(map(self._estimated.index, underlying))

        settings = cell.size, cell.seed, method, cell.before_record, options
        self.scheme = study_scheme(self.model, *settings, self._entries, cell.compare)
        for named in () if isinstance(method, str) else self.named:
            named.check(cell.estimator["model"])
        self.size = self.scheme.size.capacity
        self.kernel = jax.tree.structure(self.scheme)
        self._target = self.scheme.estimator.true_model(self.model)
        self._truth = self._true_values()
        self.has_intervals = isinstance(method, str) and self._measured.has_intervals
        self._runners: dict[tuple[str, bool], tuple[Runner, Verdict]] = {}

    def _true_values(self) -> np.ndarray:
        for named in self._estimated:
            if named.name == "survival":
                self.scheme.estimator.check_survival_at(*named.numbers())
        values = np.array([named.truth(self._target) for named in self._estimated])[self._places]
        if np.isnan(values).any():
            absent = self.named[np.isnan(values).argmax()]
            raise InputError(f"The true {absent} does not exist: the mean is infinite, or it lies outside the model.")
        self.warnings += population_warnings(self.model, values, self.size)
        for place in np.flatnonzero(self._are_exceedances):
            values[place] = 1 - self.named[place].numbers()[0]
        return values

    def truth(self) -> tuple[np.ndarray, np.ndarray]:
        """The true values, and their standard errors."""
        return self._truth, np.zeros_like(self._truth)

    def first_chunk(self, part: Part) -> int:
        """A number of rows that surely takes little time."""
        return 2 if part is Part.TRIALS else min(4096, max(1, _FIRST_NUMBERS // self.scheme.footprint()))

    def _entries(self, model: Distribution) -> list[Real] | dict[str, Real]:
        """By name for a user's function, so that a dict which it returns is matched by its keys."""
        entries = OrderedDict((str(named), named.estimate(model)) for named in self._estimated)
        return entries if self.cell.estimator["model"] in REGISTERED else list(entries.values())

    @functools.cached_property
    def _measured(self) -> Measured:
        return Measured.of(self.scheme, self._entries)

    def _rows_of(self, found: Outcome) -> np.ndarray:
        """A column for each statistic, and then for each of their lower and their upper ends, if there are any."""
        parts = np.stack([part[:, self._places] for part in found[:3] if part is not None])
        if self._are_exceedances.any():
            chosen = parts[..., self._are_exceedances]
            parts[..., self._are_exceedances] = probability_above(self._target, chosen[[0, 2, 1][: len(parts)]])
        for place, named in enumerate(self.named):
            if named.name == "predictive_exceedance":
                parts[0, :, place] = probability_above(self._target, found.predictive[:, self._places[place]])
        return np.hstack(list(parts))

    def replicates(self, rows: range) -> tuple[Refits, Verdict]:
        """The replicates that ``bias_study`` gives under the same seed, and their precision."""
        setting, statistic = (devices.platform(), devices.wants_float32()), self._measured.of_fits
        if setting not in self._runners:
            self._runners[setting] = Runner(workers=1).vetted(self.scheme, statistic)
        runner, verdict = self._runners[setting]
        values, status = runner.run(self.scheme, statistic, len(rows), rows.start)
        return Refits(self._rows_of(self._measured.parts(values)), status), verdict

    def _sample(self, trial: int) -> np.ndarray:
        key = seed_key(self.cell.seed, Stream.TRIALS)
        size = self.size + self.cell.before_record
        # An exceedance is drawn as infinity, which data cannot hold.
        sample = np.nan_to_num(np.asarray(observe(self.scheme.estimator, self.model, key, np.uint32(trial), size)))
        if self.model.describes == "years":
            return sample.T
        return np.delete(sample, sample.argmax()) if self.cell.before_record else sample

    def _of_sample(self, sample: jax.Array) -> Any:
        outcome, _, status = self.scheme.estimator.estimate(sample, None)
        value = outcome.value
        if isinstance(value, Mapping):
            value = jnp.stack([value[str(named)] for named in self._estimated])
        return Estimate(jnp.ravel(value), jnp.zeros(()), status)

    def _bootstrapped(self, sample: np.ndarray, seed: int, coverage: Coverage) -> tuple[Status, Bootstrap | None]:
        """A function of a sample has no model to draw from, and so is resampled."""
        run = functools.partial(
            bootstrap, replicates=coverage.replicates, seed=seed, chunk_size=coverage.replicates, workers=1
        )
        if isinstance(self.scheme.estimator, SampleEstimator):
            result = run(sample, self._of_sample, scheme="block" if coverage.scheme == "block" else "resample")
            return result.fit.status, result
        fit = fit_once(self.scheme.estimator, sample)
        return fit.status, None if fit.status.failed else run(fit, self._entries, scheme=coverage.scheme)

    def trials(self, rows: range, coverage: Coverage) -> Refits:
        """For each trial, a sample's estimates and intervals, formed as a user would."""
        found = Refits.degenerate(len(rows), 3 * len(self.named))
        for place, trial in enumerate(rows):
            seed = int(np.random.SeedSequence([self.cell.seed, trial]).generate_state(1)[0])
            try:
                found.status[place], result = self._bootstrapped(self._sample(trial), seed, coverage)
                if result is not None:
                    figures = result.estimate, *result.interval(coverage.confidence, coverage.method)
                    found.values[place] = self._rows_of(Outcome(*(each[None] for each in figures)))[0]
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
        if name not in (*registry.names(), *method_names()):
            raise InputError(
                f"A worker does not know the model {name!r}. Call register_model or register_estimator there, with "
                "client.run."
            )
    own_code = *registry.DISTRIBUTIONS.values(), *REGISTERED.values()
    return _subject(cell._replace(has_intervals=False).text(), own_code)


def forget_subjects() -> None:
    """Let each run trace the user's functions anew, since a variable that they read may have changed."""
    _subject.cache_clear()
