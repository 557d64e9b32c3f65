"""A reinsurance programme in TOML."""

from typing import Required

from solvjax.core.checks import choice, probability
from solvjax.core.errors import InputError, within
from solvjax.core.types import Document
from solvjax.models.treaties import Layer, StopLoss, Tower
from solvjax.tables.toml.schemas import Schema, validated
from solvjax.tables.toml.settings import Settings


class _StopLossKeys(Schema, total=False):
    limit: Required[float]
    retention: Required[float]
    share: float
    premium: float


class _LayerKeys(_StopLossKeys, total=False):
    per: str
    aggregate_deductible: float
    reinstatements: int
    aggregate_limit: float
    reinstatement_rates: float | list[float]


class _ProgrammeKeys(Schema, total=False):
    layers: list[Document]
    quota_share: float
    quota_share_first: bool
    stop_loss: Document


class _TreatyFile(_ProgrammeKeys, total=False):
    cost_of_capital: float


def _refuse_misplaced(table: object, place: str) -> None:
    for key in "quota_share", "quota_share_first", "cost_of_capital":
        if isinstance(table, dict) and key in table:
            raise InputError(f"{key} stands in {place}, but is for the whole programme. Move it above the first table.")


def _tower(keys: _ProgrammeKeys, where: str) -> Tower:
    by_basis: dict[str, list[Layer]] = {"risk": [], "event": []}
    for number, table in enumerate(keys.get("layers", []), 1):
        place = f"layer {number} of {where}"
        _refuse_misplaced(table, place)
        terms: Document = dict(validated(_LayerKeys, table, place))
        with within(place):
            choice(basis := terms.pop("per", "risk"), "per", by_basis)
            by_basis[basis].append(Layer(**terms))
    stop_loss = None
    if "stop_loss" in keys:
        place = f"[stop_loss] of {where}"
        _refuse_misplaced(keys["stop_loss"], place)
        terms = dict(validated(_StopLossKeys, keys["stop_loss"], place))
        with within(place):
            stop_loss = StopLoss(**terms)
    with within(where):
        quota_share, is_first = keys.get("quota_share", 0.0), keys.get("quota_share_first", False)
        tower = Tower(by_basis["risk"], quota_share, by_basis["event"], stop_loss, is_first)
    if tower.is_empty:
        raise InputError(f"{where} cedes nothing. Give it [[layers]], a quota_share or a [stop_loss].")
    return tower


def programme_in(table: object, where: str) -> Tower:
    """The programme of a table in another file."""
    return _tower(validated(_ProgrammeKeys, table, where), where)


def read_treaty(settings: Settings) -> tuple[Tower, float | None]:
    """The file's programme, and its cost of capital if it gives one."""
    try:
        keys = validated(_TreatyFile, settings.content, settings.name)
        probability(keys.get("cost_of_capital", 0.06), f"cost_of_capital in {settings.name}", 0.06)
        return _tower(keys, settings.name), keys.get("cost_of_capital")
    except InputError as error:  # the names are the file's keys, and not the command's options
        raise InputError(str(error).replace("`", "")) from None
