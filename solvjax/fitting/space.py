"""The coordinates in which a likelihood is searched, in NumPy or JAX."""

import functools
from typing import ClassVar

import numpy as np
from jax import Array

from solvjax.core.record import Record, static
from solvjax.core.types import Real
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.parameters import ranges
from solvjax.numerics.newton import Limits


class Space(Record):
    """A coordinate for each of the named parameters. The others keep their values in ``origin``."""

    origin: Distribution
    names: tuple[str, ...] = static()

    damping: ClassVar[float] = 0.0
    """See ``Limits``. Only coordinates without a unit can have any."""

    def start(self) -> list[Real]:
        """The coordinates of the origin."""
        allowed = ranges(type(self.origin))
        return [allowed[name].to_search(getattr(self.origin, name)) for name in self.names]

    def model_at(self, point: Array) -> Distribution:
        """The model at these coordinates."""
        allowed = ranges(type(self.origin))
        values = {name: allowed[name].from_search(value) for name, value in zip(self.names, point, strict=True)}
        return self.origin.replace_unchecked(**values)

    def bounds(self) -> list[tuple[Real, Real]]:
        """The least and the greatest value of each coordinate."""
        allowed = [ranges(type(self.origin))[name] for name in self.names]
        return [(each.to_search(float(each.minimum)), each.to_search(float(each.maximum))) for each in allowed]

    def has_units(self) -> np.ndarray:
        """Whether each coordinate may be in the units of the data, as a logarithm is not."""
        return np.array([ranges(type(self.origin))[name].above is None for name in self.names])

    def limits(self, steps: int) -> Limits:
        """The settings of a search."""
        lower, upper = np.array(self.bounds(), float).T
        return Limits(lower, upper, max_steps=steps, damping=self.damping)


class AnchoredSpace(Space):
    """Coordinates without units, since the scale is measured from the logarithm of the least amount."""

    anchor: Real

    damping = 1e-6

    def has_units(self) -> np.ndarray:
        return np.zeros(len(self.names), bool)


@functools.singledispatch
def space_of(model: Distribution, log_least: Real) -> Space:
    """The space of all of a model's parameters. A family may register one that suits it better."""
    return Space(model, tuple(ranges(type(model))))
