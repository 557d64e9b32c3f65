"""Risk measures. Losses are positive, and capital is the measure less the mean."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

import jax.scipy.special
import numpy as np
from scipy import special

from solvjax.core.checks import choice, positive, probability
from solvjax.core.errors import InputError
from solvjax.core.text import figure, percent
from solvjax.core.types import Floats
from solvjax.numerics.arrays import namespace


@dataclasses.dataclass(frozen=True)
class Measure:
    """A measure ``integral x dg(F(x))``, which is coherent when ``g`` is convex."""

    name: ClassVar[str]

    def distort(self, survival: Floats) -> Floats:
        """``1 - g(1 - survival)``: the weight of the losses exceeded with at most this probability."""
        raise NotImplementedError

    @property
    def least_tail_index(self) -> float:
        """Capital is finite only for Pareto-like tails of a greater index."""
        return 1.0


@dataclasses.dataclass(frozen=True)
class AtLevel(Measure):
    """A measure with a confidence level."""

    level: float

    def __post_init__(self) -> None:
        probability(self.level, "level", 0.99)
        object.__setattr__(self, "level", float(self.level))

    def __str__(self) -> str:
        return f"{type(self).__name__} {percent(self.level, 6)}"


class VaR(AtLevel):
    """The smallest loss that is exceeded with probability at most ``1 - level``. It is not coherent."""

    name = "var"

    def distort(self, survival: Floats) -> Floats:
        # The margin keeps a sum of equal probabilities from passing the level by a rounding error.
        return 1.0 * (survival > (1 - self.level) * (1 + 1e-10))


class TVaR(AtLevel):
    """The mean of the worst ``1 - level`` share of outcomes."""

    name = "tvar"

    def distort(self, survival: Floats) -> Floats:
        return namespace(survival).minimum(survival / (1 - self.level), 1)


class Wang(AtLevel):
    """Wang's transform with the shift ``ndtri(level)``, which equals VaR at that level for a normal loss."""

    name = "wang"

    def distort(self, survival: Floats) -> Floats:
        functions = special if namespace(survival) is np else jax.scipy.special
        return functions.ndtr(functions.ndtri(survival) + special.ndtri(self.level))


@dataclasses.dataclass(frozen=True)
class ProportionalHazard(Measure):
    """Raises the survival function to a ``power`` between 0 and 1; the lower, the more cautious."""

    name = "ph"
    power: float

    def __post_init__(self) -> None:
        probability(self.power, "power", 0.5)

    def distort(self, survival: Floats) -> Floats:
        return survival**self.power

    @property
    def least_tail_index(self) -> float:
        return 1 / self.power

    def __str__(self) -> str:
        return f"proportional hazard {figure(self.power)}"


@dataclasses.dataclass(frozen=True)
class BlockMaximum(Measure):
    """The expected worst of ``size`` independent outcomes."""

    name = "block"
    size: float

    def __post_init__(self) -> None:
        if not 1 < self.size < np.inf:
            raise InputError(f"The block's size is {self.size}, but must be above 1, for example 100.")

    def distort(self, survival: Floats) -> Floats:
        xp = namespace(survival)
        return -xp.expm1(self.size * xp.log1p(-xp.minimum(survival, 1 - np.finfo(survival.dtype).epsneg)))

    def __str__(self) -> str:
        return f"block maximum of {figure(self.size)}"


@dataclasses.dataclass(frozen=True)
class StandardDeviation(Measure):
    """The mean plus a ``multiple`` of the standard deviation. It is no distortion."""

    name = "sd"
    multiple: float = 1.0

    def __post_init__(self) -> None:
        positive(self.multiple, "multiple")

    @property
    def least_tail_index(self) -> float:
        return 2.0

    def __str__(self) -> str:
        return f"{figure(self.multiple)} standard deviations"


@dataclasses.dataclass(frozen=True)
class Distortion(Measure):
    """Your own ``g``, applied to the distribution function: a continuous JAX function that rises from 0 to 1."""

    name = "distortion"
    function: Callable[[Floats], Floats]

    def __post_init__(self) -> None:
        values = np.asarray(self.function(np.linspace(0, 1, 1001)))
        if not (np.allclose(values[[0, -1]], [0, 1], atol=1e-9) and np.all(np.diff(values) >= -1e-12)):
            raise InputError("A distortion must rise from g(0) = 0 to g(1) = 1 without falling, as u**2 does.")

    def distort(self, survival: Floats) -> Floats:
        return namespace(survival).asarray(1 - self.function(1 - survival))

    def __str__(self) -> str:
        return "own distortion"


_NAMED: dict[str, type[Measure]] = {
    kind.name: kind for kind in (TVaR, VaR, Wang, ProportionalHazard, BlockMaximum, StandardDeviation)
}


def measure_named(name: str, level: float | None = None, parameter: float | None = None) -> Measure:
    """A measure as files and the command line name it: with a level, 0.99 by default, or with its parameter."""
    choice(name.lower(), "measure", _NAMED)
    kind = _NAMED[name.lower()]
    if issubclass(kind, AtLevel):
        if parameter is not None:
            raise InputError(f"The measure {name} takes a level, not a parameter.")
        return kind(0.99 if level is None else level)
    if parameter is None or level is not None:
        raise InputError(
            f"The measure {name} takes no level. Give its {dataclasses.fields(kind)[0].name} as the parameter."
        )
    return kind(parameter)  # type: ignore[call-arg]


def require_measure(measure: object) -> None:
    """Raise unless this is a risk measure."""
    if not isinstance(measure, Measure):
        raise InputError(f"The measure is {measure!r}, but must be one such as TVaR(0.99) or Distortion(function).")
