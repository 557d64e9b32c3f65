"""An undertaking's volumes and modules in TOML."""

import dataclasses
from typing import Any

from solvjax.core.errors import within
from solvjax.regulation.standard_formula import MODULES, Business, Undertaking
from solvjax.tables.settings import Settings, checked

_BUSINESS: dict[str, Any] = {field.name: float for field in dataclasses.fields(Business)} | {
    "regions": list,
    "covered": bool,
}


def read_undertaking(settings: Settings) -> Undertaking:
    """The undertaking that a file describes."""
    content = checked(
        settings.content, settings.name, {"regime": (str, int), "segments": dict, "modules": dict}, ["segments"]
    )
    segments = {}
    for code, table in content["segments"].items():
        fields = checked(table, f"[segments.{code}]", _BUSINESS)
        with within(f"[segments.{code}]"):
            segments[code] = Business(**fields)
    modules = checked(content.get("modules", {}), "[modules]", dict.fromkeys(MODULES, float))
    return Undertaking(segments, modules, content.get("regime", "2020"))
