"""The statistics that a study file may name. They are looked up, and never evaluated as code."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp

from solvjax.analyses.specific.usp import small_sample_factor
from solvjax.capital.ruin import target_capital
from solvjax.core.errors import InputError
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.parameters import ranges
from solvjax.fitting.distributions.tail import Tail
from solvjax.models.copulas.elliptical import Elliptical
from solvjax.models.registry import CLAIMS, COMPOUND, DISTRIBUTIONS, PORTFOLIO, STUDIED_COPULAS, models
from solvjax.tables.toml.schemas import suggestion

EXCEEDANCES = "exceedance", "predictive_exceedance"
"""The true probability that a new loss exceeds an estimated quantile, or a predictive one."""
_OFFERED = {
    "losses": ("quantile", "log_quantile", "tvar", "survival", *EXCEEDANCES),
    "exceedances": ("survival",),
    "returns": ("quantile", "tvar", "survival", "mean", "variance", "jump_share", "target_capital", "exceedance"),
    "years": ("quantile", "gamma", "log_sigma", "adjusted_sigma"),
}
"""By what a model describes."""
_OF_WHOLE_LOSSES = "mean", "scr", "tail_mass", "quantile_ratio"
_OF_A_PORTFOLIO = "capital", "allocation", "standalone", "tail_correlation", "hessian"
_EXAMPLE_ARGUMENTS = {
    **dict.fromkeys(("quantile", "log_quantile", "tvar", "scr", "quantile_ratio", *EXCEEDANCES), ("0.995",)),
    **dict.fromkeys(("allocation", "standalone"), ("LINE",)),
    **dict.fromkeys(("tail_correlation", "hessian"), ("LINE", "LINE")),
    "correlation": ("1", "2"),
    "survival": ("500",),
    "target_capital": ("0.005", "252"),
}


def _correlation(copula: Elliptical, *lines: float) -> Real:
    if not set(lines) <= set(range(1, copula.line_count + 1)):
        raise InputError(f"A correlation takes two lines by their numbers, from 1 to {copula.line_count}.")
    return jnp.asarray(copula.correlation)[int(lines[0]) - 1, int(lines[1]) - 1]


_DERIVED: dict[str, Callable[..., Real]] = {
    "quantile": lambda model, level: model.quantile(level)[-1] if model.describes == "years" else model.quantile(level),
    "correlation": _correlation,
    "log_quantile": lambda model, level: jnp.log(model.quantile(level)),
    "log_sigma": lambda model: jnp.log(model.sigma),
    "adjusted_sigma": lambda model: model.sigma * small_sample_factor(model.volumes.size),
    "target_capital": lambda model, ruin, periods: target_capital(model.over(periods), ruin),
}


def _statistics_of(name: str) -> list[str]:
    if name == PORTFOLIO:
        return list(_OF_A_PORTFOLIO)
    if name in STUDIED_COPULAS:
        return [
            field for field in STUDIED_COPULAS[name].__dataclass_fields__ if field in ("correlation", "df", "theta")
        ]
    if name in (CLAIMS, COMPOUND) and name not in DISTRIBUTIONS:
        return [*_OFFERED["losses"], "mean", "scr"]
    family = DISTRIBUTIONS.get(name) or models()[name]
    offered = list(_OFFERED[family.describes])
    if family.describes == "losses" and not issubclass(family, Tail):
        offered += [statistic for statistic in _OF_WHOLE_LOSSES if hasattr(family, statistic)]
    return [*offered, *ranges(family)]


class Named(NamedTuple):
    """A statistic as a file writes it, such as ``quantile(0.995)``."""

    name: str
    arguments: tuple[str, ...]

    @classmethod
    def of(cls, text: object) -> "Named":
        """From its text."""
        if not isinstance(text, str) or not (found := re.fullmatch(r"\s*(\w+)\s*(?:\(([^()]*)\))?\s*", text)):
            raise InputError(f'{text!r} is no statistic. Write a name, as in "sigma" or "quantile(0.995)".')
        return cls(found[1], tuple(part.strip() for part in found[2].split(",")) if found[2] else ())

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})" if self.arguments else self.name

    def check(self, model: str) -> None:
        """Raise unless the model has this statistic, and it has the right number of arguments."""
        offered = _statistics_of(model)
        if self.name not in offered:
            raise InputError(f"The {model} model has no statistic {self.name!r}. {suggestion(self.name, offered)}")
        is_parameter = model in DISTRIBUTIONS and self.name in EXCEEDANCES and self.name in ranges(DISTRIBUTIONS[model])
        if len(self.arguments) != len(example := () if is_parameter else _EXAMPLE_ARGUMENTS.get(self.name, ())):
            raise InputError(f"{self} has the wrong number of arguments. Write it as {Named(self.name, example)}.")

    def numbers(self) -> list[float]:
        """The arguments as numbers."""
        try:
            numbers = [float(argument) for argument in self.arguments]
        except ValueError:
            numbers = [math.nan]
        if not all(map(math.isfinite, numbers)):
            raise InputError(f"The arguments of {self} must be finite numbers.")
        return numbers

    def is_exceedance(self, model: object) -> bool:
        """Whether it is one of the ``EXCEEDANCES``, and no parameter of that name."""
        return self.name in EXCEEDANCES and not hasattr(model, self.name)

    def estimate(self, model: Distribution) -> Real:
        """The statistic of a fitted model."""
        if self.name in _DERIVED:
            return _DERIVED[self.name](model, *self.numbers())
        if not hasattr(model, self.name):
            raise InputError(f"This estimator gives no {self}. Give it a truth of its own, with other statistics.")
        member = getattr(model, self.name)
        return member(*self.numbers()) if callable(member) else member

    def truth(self, model: Distribution) -> float:
        """What it estimates, if this is the true model."""
        return float(model.parameters["sigma"] if self.name == "adjusted_sigma" else self.estimate(model))
