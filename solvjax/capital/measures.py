"""Risk measures. Losses are positive, and capital is the measure less the mean.

A measure is a pytree whose leaf is its level or other parameter, which may therefore be traced.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from solvjax.core.checks import choice, is_traced, positive, probability
from solvjax.core.errors import InputError
from solvjax.core.text import figure, percent
from solvjax.core.types import Floats
from solvjax.numerics.special import far_upper_deviate, normal_hazard


@dataclasses.dataclass(frozen=True)
class Measure:
    """A measure ``integral x dg(F(x))``, which is coherent when ``g`` is convex."""

    name: ClassVar[str]
    parameter_name: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_pytree_node(cls, _flatten, functools.partial(_unflatten, cls))

    def distort(self, survival: Floats) -> Floats:
        """``1 - g(1 - survival)``: the weight of the losses exceeded with at most this probability."""
        raise NotImplementedError

    @property
    def least_tail_index(self) -> float:
        """Capital is finite only for Pareto-like tails of a greater index."""
        return 1.0


def _flatten(measure: Measure) -> tuple[list[object], tuple[tuple[str, Hashable], ...]]:
    fields = dict(vars(measure))
    return [fields.pop(measure.parameter_name)] if measure.parameter_name else [], tuple(fields.items())


def _unflatten(kind: type[Measure], fixed: tuple[tuple[str, Hashable], ...], leaves: Iterable[object]) -> Measure:
    measure = object.__new__(kind)
    vars(measure).update(fixed)
    vars(measure).update((str(kind.parameter_name), leaf) for leaf in leaves)
    return measure


def _keep_parameter(measure: Measure, low: float, high: float) -> None:
    """Store a checked parameter as a float. A traced one cannot be checked, so it becomes NaN outside its range."""
    name = str(measure.parameter_name)
    value = vars(measure)[name]
    if is_traced(value):
        vars(measure)[name] = value * jnp.where((value > low) & (value < high), 1.0, np.nan)
    else:
        vars(measure)[name] = float(value)


@dataclasses.dataclass(frozen=True)
class AtLevel(Measure):
    """A measure with a confidence level."""

    parameter_name = "level"
    level: float

    def __post_init__(self) -> None:
        probability(self.level, "level", 0.99)
        _keep_parameter(self, 0, 1)

    def __str__(self) -> str:
        return f"{type(self).__name__} {percent(self.level, 6)}"


def tail_probability(measure: AtLevel) -> float:
    """``1 - level``, with a margin that keeps a sum of equal probabilities from passing it by a rounding error."""
    return (1 - measure.level) * (1 + 1e-10)


class VaR(AtLevel):
    """The smallest loss that is exceeded with probability at most ``1 - level``. It is not coherent."""

    name = "var"

    def distort(self, survival: Floats) -> Floats:
        return 1.0 * (survival > tail_probability(self))


class TVaR(AtLevel):
    """The mean of the worst ``1 - level`` share of outcomes."""

    name = "tvar"

    def distort(self, survival: Floats) -> Floats:
        return jnp.minimum(survival / (1 - self.level), 1)


class Wang(AtLevel):
    """Wang's transform with the shift ``ndtri(level)``, which equals VaR at that level for a normal loss."""

    name = "wang"

    def distort(self, survival: Floats) -> Floats:
        is_inside = (survival > 0) & (survival < 1)
        deviates = far_upper_deviate(jnp.where(is_inside, survival, 0.5))
        return jnp.where(is_inside, jnp.exp(normal_hazard(deviates - ndtri(self.level))[1]), survival)


@dataclasses.dataclass(frozen=True)
class ProportionalHazard(Measure):
    """Raises the survival function to a ``power`` between 0 and 1; the lower, the more cautious."""

    name = "ph"
    parameter_name = "power"
    power: float

    def __post_init__(self) -> None:
        probability(self.power, "power", 0.5)
        _keep_parameter(self, 0, 1)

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
    parameter_name = "size"
    size: float

    def __post_init__(self) -> None:
        if not (is_traced(self.size) or 1 < self.size < np.inf):
            raise InputError(f"The block's size is {self.size}, but must be above 1, for example 100.")
        _keep_parameter(self, 1, np.inf)

    def distort(self, survival: Floats) -> Floats:
        return -jnp.expm1(self.size * jnp.log1p(-jnp.minimum(survival, 1 - np.finfo(survival.dtype).epsneg)))

    def __str__(self) -> str:
        return f"block maximum of {figure(self.size)}"


@dataclasses.dataclass(frozen=True)
class StandardDeviation(Measure):
    """The mean plus a ``multiple`` of the standard deviation. It is no distortion."""

    name = "sd"
    parameter_name = "multiple"
    multiple: float = 1.0

    def __post_init__(self) -> None:
        positive(self.multiple, "multiple")
        _keep_parameter(self, 0, np.inf)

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
        with jax.core.eval_context():
            values = np.asarray(self.function(np.linspace(0, 1, 1001)))
        if not (np.allclose(values[[0, -1]], [0, 1], atol=1e-9) and np.all(np.diff(values) >= -1e-12)):
            raise InputError("A distortion must rise from g(0) = 0 to g(1) = 1 without falling, as u**2 does.")

    def distort(self, survival: Floats) -> Floats:
        def in_numpy(levels: Array) -> np.ndarray:
            return np.asarray(self.function(np.array(levels)), levels.dtype)

        levels = jnp.asarray(1 - survival)
        try:
            return jnp.asarray(1 - self.function(levels))
        except jax.errors.TracerArrayConversionError:  # a function that is written in NumPy or SciPy
            return jnp.asarray(1 - jax.pure_callback(in_numpy, levels, levels, vmap_method="broadcast_all"))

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
