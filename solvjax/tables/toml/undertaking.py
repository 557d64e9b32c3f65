"""An undertaking's volumes and modules in TOML."""

import datetime
from typing import Required

from solvjax.core.errors import within
from solvjax.core.types import Document
from solvjax.regulation.adverse_development import AdverseDevelopmentCover
from solvjax.regulation.regimes import regime_for
from solvjax.regulation.standard_formula import MODULES, Business, Undertaking
from solvjax.tables.toml.schemas import Schema, field_kinds, required_fields, schema_from, validated
from solvjax.tables.toml.settings import Settings

_COVER = "adverse_development_cover"


class _UndertakingKeys(Schema, total=False):
    regime: str | int
    valuation_date: datetime.date | str
    segments: Required[Document]
    modules: Document


def _cover_in(table: Document, where: str) -> AdverseDevelopmentCover:
    keys = schema_from(field_kinds(AdverseDevelopmentCover), required_fields(AdverseDevelopmentCover))
    terms = validated(keys, table, where)
    with within(where):
        return AdverseDevelopmentCover(**terms)


def read_undertaking(settings: Settings) -> Undertaking:
    """The undertaking that a file describes."""
    content = validated(_UndertakingKeys, settings.content, settings.name)
    segments = {}
    for code, table in content["segments"].items():
        fields = validated(schema_from(field_kinds(Business) | {_COVER: dict}), table, f"[segments.{code}]")
        if _COVER in fields:
            fields[_COVER] = _cover_in(fields[_COVER], f"[segments.{code}.{_COVER}]")
        with within(f"[segments.{code}]"):
            segments[code] = Business(**fields)
    modules = validated(schema_from(dict.fromkeys(MODULES, float)), content.get("modules", {}), "[modules]")
    date = content.get("valuation_date")
    return Undertaking(segments, modules, regime_for(content.get("regime"), date), date)
