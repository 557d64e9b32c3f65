"""A study's truths and estimators: tables in which any value may be a list, and so an axis of a grid."""

import itertools
import math
import typing
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from solvjax.core.checks import positive, whole
from solvjax.core.errors import InputError, within
from solvjax.core.types import Document
from solvjax.models.blended import Blended
from solvjax.models.compound import Compound
from solvjax.models.copulas.estimator import MOST_LINES
from solvjax.models.copulas.family import Family
from solvjax.models.counts import NegativeBinomial, Poisson
from solvjax.models.registry import CLAIMS, DISTRIBUTIONS, PORTFOLIO, STUDIED_COPULAS
from solvjax.models.usp import USP
from solvjax.studies.methods import fitted_families, method_names, option_kinds
from solvjax.studies.populations import population
from solvjax.tables.toml.portfolio import PortfolioKeys
from solvjax.tables.toml.schemas import Kind, Schema, field_kinds, required_fields, schema_from, suggestion, validated


class SharedKeys(Schema, total=False):
    """What a truth takes from the study, unless it has its own."""

    sizes: int | list[int]
    statistics: str | list[str]
    before_record: bool | list[bool]


class _Alternative(NamedTuple):
    """A ``field`` that may be given by other ``keys``, of which the first is then required."""

    field: str
    keys: dict[str, Kind]


_ALTERNATIVES = {
    "blended": _Alternative("threshold", {"tail_mass": float}),
    "usp": _Alternative("volumes", {"years": int, "growth": float}),
}


_OF_YEARS: dict[str, Kind] = {"claims_a_year": float, "dispersion": float}
"""Keys that make a truth of single losses the claims of a year."""


def _true_copula(family: type[Family], lines: int | None = None, **fields: typing.Any) -> Family:
    copula = family(**fields)
    return copula.for_lines(whole(copula.line_count if lines is None else lines, "lines", 2, MOST_LINES))


def is_claims(model: str) -> bool:
    """Whether a truth is a file. Earlier releases let a user's model take that name."""
    return model == CLAIMS and CLAIMS not in DISTRIBUTIONS


def _year_keys(model: str) -> dict[str, Kind]:
    if is_claims(model):
        return _OF_YEARS
    family = DISTRIBUTIONS.get(model)
    return _OF_YEARS if family and family.describes == "losses" and not field_kinds(family).keys() & _OF_YEARS else {}


def true_model(point: Document, claims: str | None = None) -> typing.Any:
    """The distribution or the copula of one point of a truth's grid. ``claims`` are those of its file, encoded."""
    fields = {key: value for key, value in point.items() if key != "model"}
    if counts := {key: fields.pop(key) for key in _year_keys(point["model"]) if key in fields}:
        if "claims_a_year" not in counts:
            raise InputError("dispersion is that of the number of claims. Give claims_a_year too.")
        frequency = (NegativeBinomial if "dispersion" in counts else Poisson)(*counts.values())
        return Compound(frequency, true_model({"model": point["model"], **fields}, claims))
    if claims is not None:
        return population(claims)
    if point["model"] in STUDIED_COPULAS:
        return _true_copula(STUDIED_COPULAS[point["model"]], **fields)
    family = DISTRIBUTIONS[point["model"]]
    if family is Blended and "tail_mass" in fields:
        return Blended.from_tail_mass(**fields)
    if family is USP and "volumes" not in fields:
        growth = fields.pop("growth", 1.0)
        positive(growth, "growth")
        fields["volumes"] = np.geomspace(100, 100 * growth, whole(fields.pop("years"), "years", 5, 1000))
    return family(**fields)


def listed(value: object, key: str) -> list[typing.Any]:
    """A list as it is, or a single value in one."""
    if value == []:
        raise InputError(f"{key} is an empty list. Give at least one value.")
    return value if isinstance(value, list) else [value]


def _is_one_array(key: str, kind: Kind, axis: list[typing.Any]) -> bool:
    """Whether a list is one value, such as volumes or a correlation matrix, and not a value for each point."""
    if key == "correlation":
        return all(isinstance(row, list) and not any(isinstance(cell, list) for cell in row) for row in axis)
    return kind is list and not isinstance(axis[0], list)


class Grid(NamedTuple):
    """Every combination of the values along its ``axes``, whose ``kinds`` are checked at each point."""

    name: str
    model: str
    axes: dict[str, list[object]]
    kinds: Mapping[str, Kind]

    @classmethod
    def of(
        cls,
        table: Document,
        model: str,
        kinds: Mapping[str, Kind],
        other: Mapping[str, Kind],
        required: Collection[str],
    ) -> "Grid":
        """From a table that may also hold the ``other`` keys, which are no axes."""
        one_or_many = {key: kind | list for key, kind in kinds.items()}
        validated(
            schema_from({"model": str, "name": str, **other, **one_or_many}, required), table, f"the {model} table"
        )
        axes = {key: listed(table[key], key) for key in kinds if key in table}
        for key, axis in axes.items():
            if _is_one_array(key, kinds[key], axis):
                axes[key] = [axis]
        return cls(table.get("name", model), model, axes, kinds)

    def size(self) -> int:
        """The number of points."""
        return math.prod(map(len, self.axes.values()))

    def points(self) -> Iterator[tuple[str, Document]]:
        """Each point's name and table."""
        for places in itertools.product(*(range(len(axis)) for axis in self.axes.values())):
            point, varied = {}, []
            for (key, axis), place in zip(self.axes.items(), places, strict=True):
                point[key] = axis[place]
                if len(axis) > 1:
                    varied.append(f"{key} {place + 1 if isinstance(axis[place], list | dict) else axis[place]}")
            checked = validated(schema_from(self.kinds), point, f"the {self.model} table")
            yield ", ".join([self.name, *varied]), {"model": self.model, **checked}


def _model_in(table: object, known: Collection[str], default: str | None = None) -> str:
    name = table.get("model", default) if isinstance(table, dict) else None
    if not isinstance(name, str) or name not in known:
        raise InputError(f"It needs a known model, not {name!r}. {suggestion(str(name), known)}")
    return name


def truth_grid(table: Document) -> Grid:
    """The grid of one of a study's truths."""
    model = _model_in(table, [*DISTRIBUTIONS, *STUDIED_COPULAS, PORTFOLIO, CLAIMS])
    if model == PORTFOLIO:
        kinds, required = typing.get_type_hints(PortfolioKeys), []
    elif is_claims(model):
        kinds, required = {"file": str, "column": str}, ["file"]
    elif model in STUDIED_COPULAS:
        kinds, required = field_kinds(STUDIED_COPULAS[model]) | {"lines": int}, required_fields(STUDIED_COPULAS[model])
    else:
        kinds, required = field_kinds(DISTRIBUTIONS[model]), required_fields(DISTRIBUTIONS[model])
    if alternative := _ALTERNATIVES.get(model):
        kinds |= alternative.keys
        if alternative.keys.keys() & table.keys():
            if alternative.field in table:
                raise InputError(f"Give {alternative.field} or {' and '.join(alternative.keys)}, not both.")
            required[required.index(alternative.field)] = next(iter(alternative.keys))
    kinds = kinds | _year_keys(model)
    return Grid.of(table, model, kinds, typing.get_type_hints(SharedKeys) | {"estimators": list}, required)


def _estimator_grid(table: Document, default: str) -> Grid:
    model = _model_in(table, method_names(), default)
    return Grid.of(table, model, option_kinds(model), {}, ())


def estimator_grids(truth: Document, tables: list[object]) -> dict[int, Grid]:
    """By their place in the file, the estimators that a truth takes. Without any, it is fitted by its own."""
    estimators = [table for table in tables if isinstance(table, dict)]
    if len(estimators) < len(tables):
        raise InputError("Each estimator must be a table, under [[estimators]].")
    names = [str(table.get("name", table.get("model", truth["model"]))) for table in estimators]
    wanted = truth.get("estimators", names)
    if unknown := [name for name in wanted if name not in names]:
        raise InputError(f"There is no estimator {unknown[0]!r}. {suggestion(str(unknown[0]), names)}")
    grids = {}
    for place, table in enumerate(estimators):
        if names[place] in wanted:
            with within(f"estimator {place + 1}"):
                grids[place] = _estimator_grid(table, truth["model"])
    if len({grid.name for grid in grids.values()}) < len(grids):
        raise InputError("Two of its estimators have the same name. Give each its own, with name = ...")
    if not grids and truth["model"] not in (*fitted_families(), PORTFOLIO):
        raise InputError(f"The {truth['model']} distribution has no fit of its own. Add one under [[estimators]].")
    return grids or {-1: _estimator_grid({}, truth["model"])}
