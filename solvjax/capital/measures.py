"""Risk measures. Losses are positive, and capital is the measure less the mean.

A measure is a pytree whose leaf is its level or other parameter, which may therefore be traced.
"""

from __future__ import annotations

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
    r"""The base class of the risk measures. Losses are positive, and capital is the measure less the mean.

    A distortion risk measure is $\rho(X) = \int x \, dg(F(x))$, and is coherent when $g$ is convex. For your own $g$,
    use ``Distortion``, or subclass this and define ``distort``. Every subclass is a pytree.

    Attributes:
        name: What files and the command line call the measure.
        parameter_name: The field that is the pytree's leaf, and so may be traced; None if there is none.

    Examples:
        >>> import solvjax as sj
        >>> class WorseOfTwo(sj.Measure):
        ...     def distort(self, survival):
        ...         return 1 - (1 - survival) ** 2
        >>> round(sj.elliptical_derivatives([1], 0, [1], WorseOfTwo()).capital, 3)  # of a standard normal loss
        0.564
    """

    name: ClassVar[str]
    parameter_name: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_pytree_node(cls, _flatten, functools.partial(_unflatten, cls))

    def distort(self, survival: Floats) -> Floats:
        """The distorted survival probability, $1 - g(1 - s)$.

        Args:
            survival: Survival probabilities $s$.

        Returns:
            For each, the weight that the measure gives to the worst share $s$ of outcomes.
        """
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
    r"""Value at risk, the quantile $\mathrm{VaR}_p(X) = \inf\{x : F(x) \ge p\}$. It is not coherent.

    Args:
        level: The confidence level $p$, such as 0.995. It may be traced.

    Raises:
        InputError: If the level is not strictly between 0 and 1.

    Examples:
        >>> import solvjax as sj
        >>> round(sj.elliptical_derivatives([1], 0, [1], sj.VaR(0.995)).capital, 3)  # of a standard normal loss
        2.576
    """

    name = "var"

    def distort(self, survival: Floats) -> Floats:
        return 1.0 * (survival > tail_probability(self))


class TVaR(AtLevel):
    r"""Tail value at risk, or expected shortfall: the mean of the worst $1 - p$ of outcomes.

    $$\mathrm{TVaR}_p(X) = \frac{1}{1 - p} \int_p^1 \mathrm{VaR}_u(X) \, du$$

    Args:
        level: The confidence level $p$, such as 0.99. It may be traced.

    Raises:
        InputError: If the level is not strictly between 0 and 1.

    Examples:
        >>> import solvjax as sj
        >>> round(sj.elliptical_derivatives([1], 0, [1], sj.TVaR(0.99)).capital, 3)  # of a standard normal loss
        2.665
    """

    name = "tvar"

    def distort(self, survival: Floats) -> Floats:
        return jnp.minimum(survival / (1 - self.level), 1)


class Wang(AtLevel):
    r"""The Wang transform: the mean under the survival function $\Phi(\Phi^{-1}(S(x)) + \Phi^{-1}(p))$.

    Args:
        level: The level $p$ that sets the shift. For a normal loss the measure equals VaR at that level. It may be
            traced.

    Raises:
        InputError: If the level is not strictly between 0 and 1.

    Examples:
        >>> import solvjax as sj
        >>> round(sj.elliptical_derivatives([1], 0, [1], sj.Wang(0.995)).capital, 3)  # of a standard normal loss
        2.576
    """

    name = "wang"

    def distort(self, survival: Floats) -> Floats:
        is_inside = (survival > 0) & (survival < 1)
        deviates = far_upper_deviate(jnp.where(is_inside, survival, 0.5))
        return jnp.where(is_inside, jnp.exp(normal_hazard(deviates - ndtri(self.level))[1]), survival)


@dataclasses.dataclass(frozen=True)
class ProportionalHazard(Measure):
    """The proportional hazard transform: the mean under the survival function $S(x)^r$.

    It is finite only for a tail index above $1 / r$.

    Args:
        power: The exponent $r$. The lower it is, the more cautious the measure. It may be traced.

    Raises:
        InputError: If the power is not strictly between 0 and 1.

    Examples:
        >>> import solvjax as sj
        >>> round(sj.elliptical_derivatives([1], 0, [1], sj.ProportionalHazard(0.5)).capital, 2)  # of a standard normal
        0.7
    """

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
    """The expected maximum of $n$ independent outcomes, which is the dual power distortion $g(u) = u^n$.

    Args:
        size: The number $n$, which need not be whole. It may be traced.

    Raises:
        InputError: If the size is not finite and above 1.

    Examples:
        >>> import solvjax as sj
        >>> round(sj.elliptical_derivatives([1], 0, [1], sj.BlockMaximum(100)).capital, 2)  # of a standard normal loss
        2.51
    """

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
    r"""The standard deviation principle, $E[X] + k \, \mathrm{sd}(X)$. It is not a distortion measure.

    Args:
        multiple: The number $k$ of standard deviations. It may be traced.

    Raises:
        InputError: If the multiple is not positive.

    Examples:
        >>> import solvjax as sj
        >>> round(sj.elliptical_derivatives([3, 4], 0, [1, 1], sj.StandardDeviation(3)).capital, 3)
        15.0
    """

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
    r"""The distortion risk measure $\int x \, dg(F(x))$ for your own $g$. It is coherent if $g$ is convex.

    Args:
        function: The distortion $g$, applied to the distribution function and not to the survival function. It takes
            an array, is continuous, and rises from $g(0) = 0$ to $g(1) = 1$. One written in NumPy or SciPy is called
            on the host.

    Raises:
        InputError: If the function falls anywhere on a grid of 1,001 points, or has other end values.

    Examples:
        >>> import solvjax as sj
        >>> worse_of_two = sj.Distortion(lambda u: u**2)
        >>> round(sj.elliptical_derivatives([1], 0, [1], worse_of_two).capital, 3)  # of a standard normal loss
        0.564
    """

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
