"""The estimators that a study file may name, and their options."""

import inspect
from collections.abc import Callable
from typing import Any

from solvjax.core.types import Document
from solvjax.fitting.model import Model
from solvjax.inference.resampling.named import HEADLINES, OF_EXCESSES, REGISTERED, function_names
from solvjax.models import registry
from solvjax.models.copulas.family import Family
from solvjax.models.spliced import Spliced
from solvjax.models.treaties import Layer
from solvjax.tables.toml.schemas import Kind
from solvjax.tables.toml.treaty import programme_in

_OF_A_TAIL = {"deductible": float, "limit": float, "max_claim": float, "k": int, "confidence": float}
_OPTIONS: dict[str, dict[str, Kind]] = {
    registry.PORTFOLIO: {"smoothing": float},
    "empirical": {},
    **{name: {"threshold": float} for name in OF_EXCESSES},
    "tail_quantile": _OF_A_TAIL,
    "annual_capital": _OF_A_TAIL | {"draws": int, "counts": str, "treaty": str | dict},
}


def fitted_families() -> dict[str, type[Model] | type[Family]]:
    """The models and the copulas that a study can fit, by name."""
    return {**registry.models(), **registry.STUDIED_COPULAS}


def method_names() -> list[str]:
    """Those of the models, and of the functions of a sample."""
    return [*fitted_families(), *function_names(), *HEADLINES, registry.PORTFOLIO]


def _defaulted_arguments(function: Callable[..., Any]) -> dict[str, Kind]:
    arguments = list(inspect.signature(function).parameters.values())[1:]
    defaults = {each.name: each.default for each in arguments if each.default is not each.empty}
    return {name: type(value) if type(value) in (int, bool, str) else float for name, value in defaults.items()}


def option_kinds(name: str) -> dict[str, Kind]:
    """The type of each of an estimator's options."""
    if name in REGISTERED:
        return _defaulted_arguments(REGISTERED[name])
    return _OPTIONS[name] if name in _OPTIONS else dict(fitted_families()[name].fit_options())


def options_from_file(name: str, options: Document) -> Document:
    """The options, with the objects that their texts and tables stand for."""
    if fitted_families().get(name) is Spliced and "body" in options:
        return options | {"body": registry.body_named(options["body"])}
    if name == "annual_capital" and (treaty := options.get("treaty")):
        built = Layer.from_text(treaty) if isinstance(treaty, str) else programme_in(treaty, "its treaty")
        return options | {"treaty": built}
    return options
