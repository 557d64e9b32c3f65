"""The names by which TOML files, studies and commands know the distributions and the copulas."""

from __future__ import annotations

import re

from solvjax.core.checks import choice
from solvjax.core.errors import InputError
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.tail import Tail
from solvjax.fitting.model import Model
from solvjax.models import copulas
from solvjax.models.blended import Blended
from solvjax.models.burr import Burr, Loglogistic, Lomax
from solvjax.models.copulas.family import Family
from solvjax.models.empirical import Empirical
from solvjax.models.gamma import Exponential, Gamma
from solvjax.models.lognormal import Lognormal
from solvjax.models.merton import Merton
from solvjax.models.pareto import Pareto
from solvjax.models.spliced import OBSERVED, Splice, Spliced
from solvjax.models.symmetric import Normal, StudentT
from solvjax.models.tails import Exceedance, GeneralisedPareto, Hill
from solvjax.models.usp import USP
from solvjax.models.weibull import InverseWeibull, Weibull

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "lognormal": Lognormal,
    "blended": Blended,
    "weibull": Weibull,
    "gamma": Gamma,
    "lomax": Lomax,
    "loglogistic": Loglogistic,
    "inverse_weibull": InverseWeibull,
    "burr": Burr,
    "exponential": Exponential,
    "pareto": Pareto,
    "normal": Normal,
    "t": StudentT,
    "empirical": Empirical,
    "hill": Hill,
    "generalised_pareto": GeneralisedPareto,
    "exceedance": Exceedance,
    "merton": Merton,
    "usp": USP,
}
COPULAS: dict[str, type[copulas.Copula]] = {
    "independent": copulas.Independent,
    "comonotonic": copulas.Comonotonic,
    "gaussian": copulas.Gaussian,
    "t": copulas.StudentT,
    "clayton": copulas.Clayton,
    "gumbel": copulas.Gumbel,
}
FITTED_COPULAS = {name: family for name, family in COPULAS.items() if issubclass(family, Family)}
STUDIED_COPULAS = {f"{name}_copula": family for name, family in FITTED_COPULAS.items()}
"""By their names in a study file."""
COMPOUND = "compound"
"""What a portfolio file writes in place of a distribution's name, for a year of claims."""
PORTFOLIO = "portfolio"
"""What a study file writes in place of a model's name, for tables of scenarios."""
CLAIMS = "claims"
"""The same, for a file of claims that is taken as a population."""
_BUILT_IN = frozenset([*DISTRIBUTIONS, *STUDIED_COPULAS, "spliced", COMPOUND, PORTFOLIO])


def names() -> set[str]:
    """Every name that a file may give a distribution."""
    return {*_BUILT_IN, *DISTRIBUTIONS, CLAIMS}


def registered() -> list[str]:
    """The names of the user's own models."""
    return [name for name in DISTRIBUTIONS if name not in _BUILT_IN]


def models() -> dict[str, type[Model]]:
    """The distributions that can be fitted. A file can name a splice only as a fit."""
    return {name: family for name, family in DISTRIBUTIONS.items() if issubclass(family, Model)} | {"spliced": Spliced}


def severities() -> dict[str, type[Model]]:
    """The models of whole claims that need no options."""
    found = {name: family for name, family in models().items() if family.describes == "losses"}
    return {name: family for name, family in found.items() if not issubclass(family, Tail | Spliced)}


def body_named(name: str) -> type[Model] | str:
    """The body of a splice, by its name."""
    bodies: dict[str, type[Model] | str] = {
        key: family for key, family in severities().items() if not issubclass(family, Splice)
    }
    choice(name, "The body", [*bodies, OBSERVED])
    return bodies.get(name, OBSERVED)


def register_model(name: str, model: type[Model]) -> None:
    """Give your own model a name, for the study files and portfolio files that this process reads.

    Args:
        name: One word of letters, digits and underscores. A name that you registered before is replaced.
        model: A subclass of ``Model``.

    Raises:
        InputError: If the name is built in or is not one word, or the model is not such a class.

    Examples:
        >>> import jax.numpy as jnp, solvjax as sj
        >>> from solvjax.models import registry
        >>> class Rayleigh(sj.Model):
        ...     scale: float = sj.parameter(above=0)
        ...     def log_density(self, x):
        ...         return jnp.log(x / self.scale**2) - (x / self.scale) ** 2 / 2
        >>> sj.register_model("rayleigh", Rayleigh)
        >>> registry.DISTRIBUTIONS.pop("rayleigh")(scale=2.0)  # which also removes the name again
        Rayleigh(scale=2.0)
    """
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise InputError("The model must be a subclass of solvjax.Model: pass the class, not an instance.")
    if not (isinstance(name, str) and re.fullmatch(r"\w+", name)) or name in _BUILT_IN:
        raise InputError(f"{name!r} is a built-in name, or is not one word. Choose another, such as 'my_model'.")
    DISTRIBUTIONS[name] = model
