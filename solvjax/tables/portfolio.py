"""A portfolio of lines, with its copula and measure, in TOML."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from solvjax.capital import copulas, lines
from solvjax.capital.portfolio import Portfolio
from solvjax.core.errors import InputError, within
from solvjax.models.blended import Blended
from solvjax.models.lognormal import Lognormal
from solvjax.models.merton import Merton
from solvjax.tables.settings import Settings, checked, suggestion

MODELS: dict[str, Any] = {"lognormal": Lognormal, "blended": Blended, "merton": Merton}
_LINES: dict[str, Any] = MODELS | {
    "normal": lines.Normal,
    "t": lines.StudentT,
    "gamma": lines.Gamma,
    "exponential": lines.Exponential,
    "pareto": lines.Pareto,
    "empirical": lines.Empirical,
}
_COPULAS: dict[str, Any] = {
    "independent": copulas.Independent,
    "comonotonic": copulas.Comonotonic,
    "gaussian": copulas.Gaussian,
    "t": copulas.StudentT,
    "clayton": copulas.Clayton,
    "gumbel": copulas.Gumbel,
}
PORTFOLIO_KEYS: dict[str, Any] = {
    "lines": dict,
    "copula": dict,
    "measure": str,
    "level": float,
    "parameter": float,
    "draws": int,
}
_KINDS = {"values": list, "correlation": (float, list), "survival": bool}


def build(table: Any, where: str, key: str, classes: Mapping[str, Any], extra: Mapping[str, Any]) -> Any:
    """The object of the class that ``key`` names, from its fields. ``extra`` keys are the caller's."""
    name = table.get(key) if isinstance(table, dict) else None
    if not isinstance(name, str) or name not in classes:
        raise InputError(f"{where} needs a known {key}, not {name!r}. {suggestion(str(name), classes)}")
    fields = dataclasses.fields(classes[name])
    kinds = {field.name: _KINDS.get(field.name, float) for field in fields}
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    values = checked(table, where, {key: str, **extra, **kinds}, required)
    with within(where):
        return classes[name](**{name: value for name, value in values.items() if name in kinds})


def read_portfolio(settings: Settings) -> tuple[Portfolio, dict[str, Any]]:
    """The portfolio, and whichever of ``measure``, ``level``, ``parameter`` and ``draws`` the file sets."""
    content = checked(settings.content, settings.name, PORTFOLIO_KEYS, ["lines", "copula"])
    tables = content.pop("lines")
    built = {
        name: build(table, f"[lines.{name}]", "distribution", _LINES, {"exposure": float})
        for name, table in tables.items()
    }
    copula = build(content.pop("copula"), "[copula]", "family", _COPULAS, {"survival": bool})
    return Portfolio(built, copula, [table.get("exposure", 1.0) for table in tables.values()]), content
