"""A study file: checked whole, and spread out into its cells."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from solvjax.core.checks import choice, positive, probability, whole
from solvjax.core.errors import InputError, within
from solvjax.inference.bootstrap import DEFAULT_METHOD, METHODS, SCHEMES
from solvjax.studies.catalogue import MODELS, PORTFOLIO, Named
from solvjax.studies.cells import Cell, Coverage
from solvjax.studies.subjects import subject_of
from solvjax.tables.portfolio import PORTFOLIO_KEYS
from solvjax.tables.settings import checked, suggestion

MOST_CELLS = 10_000
MOST_KERNELS = 256
"""Each combination of model, estimator and sample size compiles for seconds, and stays in memory."""
MOST_REPLICATES = 100_000_000
MOST_STATISTICS = 100

_SHARED = {"sizes": (int, list), "statistics": (str, list), "before_record": (bool, list)}
_TOP = {
    **{"title": str, "seed": int, "replicates": int, "target_error": float, "target_relative_error": float},
    **{"quantiles": list, "truths": list, "estimators": list, "coverage": dict, **_SHARED},
}
_COVERAGE = {"trials": int, "replicates": int, "confidence": float, "scheme": str, "method": str}
_TERMS = {"deductible": float, "limit": float}
_OPTIONS: dict[str, dict[str, Any]] = {
    "lognormal": _TERMS,
    "blended": {"max_tail_share": float, "min_distinct": int, "method": str, **_TERMS},
    "hill": {"k": int, **_TERMS},
    "generalised_pareto": {"threshold": float, **_TERMS},
    "exceedance": {"threshold": float, **_TERMS},
    "merton": {"fit_jump_mean": bool},
    "usp": {},
    PORTFOLIO: {"smoothing": float},
}
_ALTERNATIVES: dict[str, tuple[str, dict[str, Any]]] = {
    "blended": ("threshold", {"tail_mass": float}),
    "usp": ("volumes", {"years": int, "growth": float}),
}
"""A field that may be given in another way, and that way's keys."""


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


def _listed(value: Any, key: str) -> list[Any]:
    if value == []:
        raise InputError(f"{key} is an empty list. Give at least one value.")
    return value if isinstance(value, list) else [value]


class _Grid(NamedTuple):
    """A table in which any value may be a list, and so an axis."""

    name: str
    model: str
    axes: dict[str, list[Any]]
    kinds: Mapping[str, Any]

    @classmethod
    def of(cls, table: dict[str, Any], model: str, kinds: Mapping[str, Any], other: Mapping[str, Any]) -> "_Grid":
        allowed = {key: (kind, list) for key, kind in kinds.items()}
        checked(table, f"the {model} table", {"model": str, "name": str, **other, **allowed})
        axes = {key: _listed(table[key], key) for key in kinds if key in table}
        if "volumes" in axes and not isinstance(axes["volumes"][0], list):
            axes["volumes"] = [axes["volumes"]]
        return cls(table.get("name", model), model, axes, kinds)

    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def points(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each point's name and table. Whole numbers that stand for floats become floats."""
        for places in itertools.product(*(range(len(axis)) for axis in self.axes.values())):
            point = {key: axis[at] for (key, axis), at in zip(self.axes.items(), places, strict=True)}
            checked(point, f"the {self.model} table", self.kinds)
            varied = [
                f"{key} {at + 1 if isinstance(point[key], list | dict) else point[key]}"
                for (key, axis), at in zip(self.axes.items(), places, strict=True)
                if len(axis) > 1
            ]
            point = {key: float(value) if self.kinds[key] is float else value for key, value in point.items()}
            yield ", ".join([self.name, *varied]), {"model": self.model, **point}


def _model_in(table: Any, default: str | None = None) -> str:
    name = table.get("model", default) if isinstance(table, dict) else None
    if not isinstance(name, str) or name not in _OPTIONS:
        raise InputError(f"It needs a known model, not {name!r}. {suggestion(str(name), _OPTIONS)}")
    return name


def _truth_grid(table: Any) -> _Grid:
    model = _model_in(table)
    kinds = PORTFOLIO_KEYS
    required = []
    if model != PORTFOLIO:
        fields = dataclasses.fields(MODELS[model])
        kinds = {field.name: list if field.name == "volumes" else float for field in fields}
        required = [field.name for field in fields if field.default is dataclasses.MISSING]
    own, others = _ALTERNATIVES.get(model, ("", {}))
    if others.keys() & table.keys():
        if own in table:
            raise InputError(f"Give {own} or {' and '.join(others)}, not both.")
        required[required.index(own)] = next(iter(others))
    grid = _Grid.of(table, model, {**kinds, **others}, {**_SHARED, "estimators": list})
    checked(grid.axes, f"the {model} table", dict.fromkeys(grid.axes, list), required)
    return grid


def _estimator_grids(truth: dict[str, Any], tables: list[Any]) -> dict[int, _Grid]:
    """By their place in the file, the estimators that a truth takes. Without any, it is fitted by its own."""
    for table in tables:
        if not isinstance(table, dict):
            raise InputError("Each estimator must be a table, under [[estimators]].")
    names = [str(table.get("name", table.get("model", truth["model"]))) for table in tables]
    wanted = truth.get("estimators", names)
    for name in (name for name in wanted if name not in names):
        raise InputError(f"There is no estimator {name!r}. {suggestion(str(name), names)}")
    grids = {}
    for place, table in enumerate(tables):
        if names[place] in wanted:
            with within(f"estimator {place + 1}"):
                model = _model_in(table, truth["model"])
                grids[place] = _Grid.of(table, model, _OPTIONS[model], {})
    if len({grid.name for grid in grids.values()}) < len(grids):
        raise InputError("Two of its estimators have the same name. Give each its own, with name = ...")
    return grids or {-1: _Grid(truth["model"], truth["model"], {}, {})}


def _coverage(table: dict[str, Any] | None) -> tuple[Coverage | None, int]:
    if table is None:
        return None, 0
    options = checked(table, "[coverage]", _COVERAGE)
    with within("[coverage]"):
        trials = whole(options.pop("trials", 1000), "trials", 1, 1_000_000)
        coverage = Coverage(**options)
        probability(coverage.confidence, "confidence", 0.95)
        choice(coverage.scheme, "scheme", SCHEMES)
        choice(method := coverage.method or DEFAULT_METHOD[coverage.scheme], "method", METHODS)
        whole(coverage.replicates, "replicates", math.ceil(2 / (1 - coverage.confidence)), 1_000_000)
    return coverage._replace(method=method), trials


def _shared(truth: dict[str, Any], top: dict[str, Any]) -> tuple[list[Any], list[bool], list[str]]:
    """A truth's sizes, settings of before_record, and statistics: its own, or else the study's."""
    sizes = truth.get("sizes") if truth["model"] == "usp" else (top | truth).get("sizes")
    records = _listed((top | truth).get("before_record", False), "before_record")
    if "statistics" not in top | truth:
        raise InputError('It has no statistics. Add them, as in statistics = ["quantile(0.995)"].')
    statistics = [str(Named.of(text)) for text in _listed((top | truth)["statistics"], "statistics")]
    if sizes is None and truth["model"] != "usp":
        raise InputError("It has no sample sizes. Add them, as in sizes = [1000].")
    for key, values, kind in (
        ("sizes", [] if sizes is None else _listed(sizes, "sizes"), int),
        ("before_record", records, bool),
    ):
        for value in values:
            checked({key: value}, "the list", {key: kind})
    return list(dict.fromkeys(_listed(sizes, "sizes"))), list(dict.fromkeys(records)), list(dict.fromkeys(statistics))


def _entries(top: dict[str, Any], seed: int, coverage: Coverage | None) -> list[Entry]:
    plans = []
    estimators = top.get("estimators", [])
    whole(len(_listed(top["truths"], "truths")) * max(1, len(estimators)), "Truths times estimators", 1, MOST_CELLS)
    for number, table in enumerate(top["truths"], 1):
        with within(f"truth {number}"):
            plans.append((_truth_grid(table), _estimator_grids(table, estimators), *_shared(table, top)))
    for place in set(range(len(estimators))).difference(*(plan[1] for plan in plans)):
        raise InputError(f"No truth takes estimator {place + 1}. Name it in a truth's estimators, or remove it.")
    count = sum(
        truth.size() * sum(grid.size() for grid in grids.values()) * len(sizes) * len(records)
        for truth, grids, sizes, records, _ in plans
    )
    if count > MOST_CELLS:
        raise InputError(
            f"The grid has {count:,} cells, past the limit of {MOST_CELLS:,}. Split it into several studies."
        )
    whole(len({name for plan in plans for name in plan[-1]}), "The number of statistics", 1, MOST_STATISTICS)
    entries: list[Entry] = []
    for number, (truth, grids, sizes, records, statistics) in enumerate(plans, 1):
        twin = sum(plan[0].name == truth.name for plan in plans) > 1
        with within(f"truth {number}"):
            truths = list((truth._replace(name=f"{truth.name} {number}") if twin else truth).points())
            fits = [point for grid in grids.values() for point in grid.points()]
        for (name, model), (label, estimator), record, size in itertools.product(truths, fits, records, sizes):
            cell = Cell(model, estimator, size, record, statistics, seed, coverage)
            entries.append(Entry(len(entries) + 1, name, label + ", before a record" * record, cell))
    return entries


def _check_cells(entries: list[Entry]) -> None:
    kernels = set()
    for entry in entries:
        with within(f"the truth {entry.truth!r} with the estimator {entry.estimator!r}"):
            kernels.add(subject_of(entry.cell).kernel)
        if len(kernels) > MOST_KERNELS:
            raise InputError(
                f"The grid has over {MOST_KERNELS} combinations of model, estimator and sample size, each of which "
                "must be compiled. Split it into several studies."
            )


def read_design(content: Mapping[str, Any], name: str) -> Design:
    """Check every key and every cell, before any replicate is run."""
    top = checked(content, name, _TOP, ["truths"])
    replicates = whole(top.get("replicates", 10_000), "replicates", 2, MOST_REPLICATES)
    quantiles = top.get("quantiles", [0.025, 0.5, 0.975])
    whole(len(quantiles), "The number of quantiles", 0, MOST_STATISTICS)
    for level in quantiles:
        probability(checked({"quantiles": level}, "the list", {"quantiles": float})["quantiles"], "A quantile", 0.5)
    targets = {key: top.get(key) for key in ("target_error", "target_relative_error")}
    for key, target in targets.items():
        positive(1 if target is None else target, key)
    coverage, trials = _coverage(top.get("coverage"))
    entries = _entries(top, whole(top.get("seed", 0), "seed", 0, 2**32 - 1), coverage)
    _check_cells(entries)
    return Design(top.get("title", "Bias study"), entries, replicates, trials, quantiles, *targets.values())
