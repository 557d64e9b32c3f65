"""A portfolio of lines, with its copula and measure, in TOML."""

from collections.abc import Mapping
from typing import Required, TypeVar

from solvjax.capital.portfolio import Portfolio
from solvjax.core.errors import InputError, within
from solvjax.core.record import Record
from solvjax.core.types import Document
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.models import registry
from solvjax.models.compound import Compound
from solvjax.models.copulas import Copula
from solvjax.models.counts import NegativeBinomial, Poisson
from solvjax.models.treaties import Layer, Tower
from solvjax.tables.toml.reserve_line import RESERVE, ReserveFiles
from solvjax.tables.toml.schemas import Kind, Schema, field_kinds, required_fields, schema_from, suggestion, validated
from solvjax.tables.toml.settings import Settings
from solvjax.tables.toml.treaty import programme_in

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


class _CompoundKeys(Schema, total=False):
    distribution: str
    exposure: float
    rate: Required[float]
    dispersion: float
    claim: Required[Document]
    layers: list[str]
    quota_share: float
    treaty: Document


def _line(table: object, name: str, reserves: ReserveFiles | None) -> Distribution:
    """A line's distribution. A compound one is net of any treaty."""
    where = f"[lines.{name}]"
    if isinstance(table, dict) and table.get("distribution") == RESERVE and RESERVE not in registry.DISTRIBUTIONS:
        if reserves is None:
            raise InputError(f"{where} is a reserve, which only solvjax aggregate reads. Give a distribution instead.")
        return reserves.line(table, name)
    if not isinstance(table, dict) or table.get("distribution") != registry.COMPOUND:
        known = {RESERVE: Distribution} | registry.DISTRIBUTIONS | {registry.COMPOUND: Compound}
        return _build(table, where, "distribution", known, {"exposure": float})
    keys = validated(_CompoundKeys, table, where)
    claim = _build(keys["claim"], f"[lines.{name}.claim]", "distribution", registry.DISTRIBUTIONS, {})
    with within(where):
        counts = NegativeBinomial(keys["rate"], keys["dispersion"]) if "dispersion" in keys else Poisson(keys["rate"])
        treaty = Tower([Layer.from_text(text) for text in keys.get("layers", [])], keys.get("quota_share", 0.0))
        if "treaty" not in keys:
            return Compound(counts, treaty.net(claim))
        if not treaty.is_empty:
            raise InputError("Its treaty table holds the whole programme. Put layers and quota_share into that.")
    return Compound(counts, claim).net(programme_in(keys["treaty"], f"[lines.{name}.treaty]"))


def copula_in(table: object) -> Copula:
    """The copula of a ``[copula]`` table."""
    return _build(table, "[copula]", "family", registry.COPULAS, {"survival": bool})


def read_portfolio(settings: Settings, reserves: ReserveFiles | None = None) -> tuple[Portfolio, PortfolioKeys]:
    """The portfolio, and the file's keys, of which some set the measure and the draws."""
    content = validated(PortfolioKeys, settings.content, settings.name)
    lines = {name: _line(table, name, reserves) for name, table in content["lines"].items()}
    copula = copula_in(content["copula"])
    return Portfolio(lines, copula, [table.get("exposure", 1.0) for table in content["lines"].values()]), content
