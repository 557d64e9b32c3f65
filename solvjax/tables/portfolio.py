"""A portfolio of lines, with its copula and measure, in TOML."""

from collections.abc import Mapping
from typing import Required, TypeVar

from solvjax.capital.portfolio import Portfolio
from solvjax.core.errors import InputError, within
from solvjax.core.record import Record
from solvjax.core.types import Document
from solvjax.models import registry
from solvjax.tables.schemas import Kind, Schema, field_kinds, required_fields, schema_from, suggestion, validated
from solvjax.tables.settings import Settings

Built = TypeVar("Built", bound=Record)


class PortfolioKeys(Schema, total=False):
    """The top level of a portfolio's file."""

    lines: Required[Document]
    copula: Required[Document]
    measure: str
    level: float
    parameter: float
    draws: int


def _build(table: object, where: str, key: str, classes: Mapping[str, type[Built]], extra: Mapping[str, Kind]) -> Built:
    """The object of the class that ``key`` names, from its fields. ``extra`` keys are the caller's."""
    name = table.get(key) if isinstance(table, dict) else None
    if not isinstance(name, str) or name not in classes:
        raise InputError(f"{where} needs a known {key}, not {name!r}. {suggestion(str(name), classes)}")
    kinds = field_kinds(classes[name])
    values = validated(schema_from({key: str, **extra, **kinds}, required_fields(classes[name])), table, where)
    with within(where):
        return classes[name](**{field: value for field, value in values.items() if field in kinds})


def read_portfolio(settings: Settings) -> tuple[Portfolio, PortfolioKeys]:
    """The portfolio, and the file's keys, of which some set the measure and the draws."""
    content = validated(PortfolioKeys, settings.content, settings.name)
    lines = {
        name: _build(table, f"[lines.{name}]", "distribution", registry.DISTRIBUTIONS, {"exposure": float})
        for name, table in content["lines"].items()
    }
    copula = _build(content["copula"], "[copula]", "family", registry.COPULAS, {"survival": bool})
    return Portfolio(lines, copula, [table.get("exposure", 1.0) for table in content["lines"].values()]), content
