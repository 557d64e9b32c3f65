"""An undertaking's volumes and modules in TOML."""

from typing import Required

from solvjax.core.errors import within
from solvjax.core.types import Document
from solvjax.regulation.standard_formula import MODULES, Business, Undertaking
from solvjax.tables.toml.schemas import Schema, field_kinds, schema_from, validated
from solvjax.tables.toml.settings import Settings


class _UndertakingKeys(Schema, total=False):
    regime: str | int
    segments: Required[Document]
    modules: Document


def read_undertaking(settings: Settings) -> Undertaking:
    """The undertaking that a file describes."""
    content = validated(_UndertakingKeys, settings.content, settings.name)
    segments = {}
    for code, table in content["segments"].items():
        fields = validated(schema_from(field_kinds(Business)), table, f"[segments.{code}]")
        with within(f"[segments.{code}]"):
            segments[code] = Business(**fields)
    modules = validated(schema_from(dict.fromkeys(MODULES, float)), content.get("modules", {}), "[modules]")
    return Undertaking(segments, modules, str(content.get("regime", "2020")))
