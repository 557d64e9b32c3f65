"""The coordinates in which a likelihood is searched, and in which its maximum is differentiated."""

import functools
from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.record import Record, static
from solvjax.core.status import Status
from solvjax.core.types import Floats, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.parameters import ranges
from solvjax.fitting.estimators.estimator import Estimate
from solvjax.numerics.newton import implicit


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
        return [each.search_bounds() for each in allowed]

    def has_units(self) -> np.ndarray:
        """Whether each coordinate may be in the units of the data, as a logarithm is not."""
        return np.array([ranges(type(self.origin))[name].above is None for name in self.names])

    def box(self) -> tuple[Array, Array]:
        """The same as two vectors."""
        lower, upper = (jnp.array(side, float) for side in zip(*self.bounds(), strict=True))
        return lower, upper

    def differentiable(
        self, log_likelihood: Callable[[Distribution], Array], status: Floats, is_held: Floats | bool = False
    ) -> Estimate:
        """The origin, which is a maximum of ``log_likelihood``, with the derivatives that the data give it."""
        point = jnp.array(self.start(), float)
        lower, upper = self.box()
        margin = np.finfo(point.dtype).eps ** 0.6
        free = ~(jnp.isclose(point, lower, margin, margin) | jnp.isclose(point, upper, margin, margin) | is_held)
        is_sound = jnp.asarray(status < Status.NOT_CONVERGED)
        model = self.model_at(implicit(lambda at: -log_likelihood(self.model_at(at)), point, free, is_sound))
        return Estimate(model, log_likelihood(model), status)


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
