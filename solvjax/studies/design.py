"""A study file: checked whole, and spread out into its cells."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Required, TypeVar

from solvjax.core.checks import choice, positive, probability, whole
from solvjax.core.errors import InputError, within
from solvjax.core.types import Document
from solvjax.inference.resampling.bootstrap import DEFAULT_METHOD, METHODS, SCHEMES
from solvjax.studies.catalogue import Named
from solvjax.studies.cells import Cell, Coverage
from solvjax.studies.grids import Grid, SharedKeys, estimator_grids, is_claims, listed, truth_grid
from solvjax.studies.populations import Claims
from solvjax.studies.subjects import subject_of
from solvjax.tables.toml.schemas import Schema, validated

Value = TypeVar("Value")

MOST_CELLS = 10_000
MOST_KERNELS = 256
"""Each combination of model, estimator and sample size compiles for seconds, and stays in memory."""
MOST_REPLICATES = 100_000_000
MOST_STATISTICS = 100


class _StudyKeys(SharedKeys, total=False):
    title: str
    seed: int
    replicates: int
    target_error: float
    target_relative_error: float
    quantiles: list[float]
    truths: Required[list[Any]]
    estimators: list[Any]
    coverage: Document
    compare: bool


class _CoverageKeys(Schema, total=False):
    trials: int
    replicates: int
    confidence: float
    scheme: str
    method: str


class Entry(NamedTuple):
    """A cell under its number, with the names by which tables know its truth and its estimator."""

    number: int
    truth: str
    estimator: str
    cell: Cell


class Design(NamedTuple):
    """What to run, and for how long."""

    title: str
    entries: list[Entry]
    replicates: int
    trials: int
    quantiles: list[float]
    target_error: float | None
    target_relative_error: float | None
    notes: list[str]
    """From reading any files of claims."""


class _Plan(NamedTuple):
    """One of the file's truths, and all that it is crossed with."""

    truth: Grid
    estimators: dict[int, Grid]
    sizes: list[int | None]
    before_record: list[bool]
    statistics: list[str]

    @classmethod
    def of(cls, truth: Document, study: _StudyKeys) -> "_Plan":
        grid = truth_grid(truth)
        estimators = estimator_grids(truth, study.get("estimators", []))
        shared: Document = {**study, **truth}
        if "statistics" not in shared:
            raise InputError('It has no statistics. Add them, as in statistics = ["quantile(0.995)"].')
        statistics = [str(Named.of(text)) for text in listed(shared["statistics"], "statistics")]
        # A USP truth's years are its size.
        sizes = truth.get("sizes") if grid.model == "usp" else shared.get("sizes")
        if sizes is None and grid.model != "usp":
            raise InputError("It has no sample sizes. Add them, as in sizes = [1000].")
        records = listed(shared.get("before_record", False), "before_record")
        return cls(grid, estimators, _distinct(listed(sizes, "sizes")), _distinct(records), _distinct(statistics))

    def cell_count(self) -> int:
        fits = sum(grid.size() for grid in self.estimators.values())
        return self.truth.size() * fits * len(self.sizes) * len(self.before_record)


def _distinct(values: list[Value]) -> list[Value]:
    return list(dict.fromkeys(values))


def _coverage(table: Document | None) -> tuple[Coverage | None, int]:
    """How the trials form their intervals, and how many there are."""
    if table is None:
        return None, 0
    options: Document = dict(validated(_CoverageKeys, table, "[coverage]"))
    with within("[coverage]"):
        trials = whole(options.pop("trials", 1000), "trials", 1, 1_000_000)
        coverage = Coverage(**options)
        probability(coverage.confidence, "confidence", 0.95)
        choice(coverage.scheme, "scheme", SCHEMES)
        method = coverage.method or DEFAULT_METHOD[coverage.scheme]
        choice(method, "method", METHODS)
        whole(coverage.replicates, "replicates", math.ceil(2 / (1 - coverage.confidence)), 1_000_000)
    return coverage._replace(method=method), trials


def _plans(study: _StudyKeys) -> list[_Plan]:
    """A plan for each truth, once the grid is known to be within the limits."""
    truths = listed(study["truths"], "truths")
    estimators = range(len(study.get("estimators", [])))
    whole(len(truths) * max(1, len(estimators)), "Truths times estimators", 1, MOST_CELLS)
    plans = []
    for number, table in enumerate(truths, 1):
        with within(f"truth {number}"):
            plans.append(_Plan.of(table, study))
    if unused := [place for place in estimators if not any(place in plan.estimators for plan in plans)]:
        raise InputError(f"No truth takes estimator {unused[0] + 1}. Name it in a truth's estimators, or remove it.")
    if (count := sum(plan.cell_count() for plan in plans)) > MOST_CELLS:
        raise InputError(
            f"The grid has {count:,} cells, past the limit of {MOST_CELLS:,}. Split it into several studies."
        )
    whole(len({name for plan in plans for name in plan.statistics}), "The number of statistics", 1, MOST_STATISTICS)
    return plans


def _truths(grid: Grid, folder: Path, notes: list[str]) -> Iterator[tuple[str, Document, str | None]]:
    """Each point's name and record, and the claims of any file."""
    for name, point in grid.points():
        if is_claims(grid.model):
            claims = Claims.read(point, folder)
            notes += [f"{point['file']}: {note}" for note in claims.notes]
            yield name, claims.recorded(point), claims.encoded
        else:
            yield name, point, None


def _entries(plans: list[_Plan], shared: Document, folder: Path, notes: list[str]) -> list[Entry]:
    entries: list[Entry] = []
    for number, plan in enumerate(plans, 1):
        truth = plan.truth
        if sum(other.truth.name == truth.name for other in plans) > 1:
            truth = truth._replace(name=f"{truth.name} {number}")
        with within(f"truth {number}"):
            truths = list(_truths(truth, folder, notes))
            fits = [point for grid in plan.estimators.values() for point in grid.points()]
        points = itertools.product(truths, fits, plan.before_record, plan.sizes)
        for (name, model, claims), (label, estimator), before_record, size in points:
            cell = Cell(model, estimator, size, before_record, plan.statistics, **shared, claims=claims)
            entries.append(Entry(len(entries) + 1, name, f"{label}, before a record" if before_record else label, cell))
    return entries


def _checked(entries: list[Entry]) -> Iterator[Entry]:
    """The entries, each knowing whether its estimator gives intervals."""
    kernels = set()
    for entry in entries:
        with within(f"the truth {entry.truth!r} with the estimator {entry.estimator!r}"):
            subject = subject_of(entry.cell)
        kernels.add(subject.kernel)
        yield entry._replace(cell=entry.cell._replace(has_intervals=subject.has_intervals))
        if len(kernels) > MOST_KERNELS:
            raise InputError(
                f"The grid has over {MOST_KERNELS} combinations of model, estimator and sample size, each of which "
                "must be compiled. Split it into several studies."
            )


def read_design(content: Document, name: str, folder: Path = Path()) -> Design:
    """The design of a study whose files lie in ``folder``. Every key and cell is checked before any replicate runs."""
    study = validated(_StudyKeys, content, name)
    replicates = whole(study.get("replicates", 10_000), "replicates", 2, MOST_REPLICATES)
    quantiles = study.get("quantiles", [0.025, 0.5, 0.975])
    whole(len(quantiles), "The number of quantiles", 0, MOST_STATISTICS)
    for level in quantiles:
        probability(level, "A quantile", 0.5)
    for key in "target_error", "target_relative_error":
        positive(study.get(key, 1), key)
    targets = study.get("target_error"), study.get("target_relative_error")
    coverage, trials = _coverage(study.get("coverage"))
    seed = whole(study.get("seed", 0), "seed", 0, 2**32 - 1)
    shared, notes = {"seed": seed, "coverage": coverage, "compare": study.get("compare", False)}, list[str]()
    entries = list(_checked(_entries(_plans(study), shared, folder, notes)))
    title = study.get("title", "Bias study")
    return Design(title, entries, replicates, trials, quantiles, *targets, list(dict.fromkeys(notes)))
