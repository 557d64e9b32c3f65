"""The base class of models, built in or a user's own."""

import dataclasses
import inspect
import math
from collections.abc import Callable
from typing import Any, Self, dataclass_transform

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from solvjax.core.checks import is_traced
from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.fitting.estimator import Estimator
from solvjax.fitting.fit import Fit, fit_once
from solvjax.fitting.likelihood import MaximumLikelihood, Range, ranges


def parameter(
    *, above: float | None = None, minimum: float = -math.inf, maximum: float = math.inf, **field: Any
) -> Any:
    """Declare a model parameter with its range.

    ``above`` is a limit that the parameter never reaches, such as 0 for a scale. ``minimum`` and
    ``maximum`` can be reached, and a fit that does has the status ``BOUNDARY``.
    """
    return dataclasses.field(metadata={"range": Range(above, minimum, maximum)}, **field)


def covariate() -> Any:
    """Declare a field that holds given numbers, which are not fitted."""
    return dataclasses.field(metadata={"data": True})


@dataclass_transform(frozen_default=True, field_specifiers=(parameter, covariate, static))
class Model(Record):
    """A probability model: an immutable pytree of parameters.

    A subclass lists its parameters as annotated fields and defines ``log_density`` and ``sample``.
    That gives it ``fit``, ``bootstrap`` and ``bias_study``.
    """

    def __post_init__(self) -> None:
        for name, allowed in ranges(type(self)).items():
            value = getattr(self, name)
            if is_traced(value):
                continue
            numbers = np.asarray(value)
            if numbers.dtype.kind not in "fiu" or not allowed.holds(numbers):
                raise InputError(f"{type(self).__name__}'s {name} is {value!r}, but must be {allowed}.")
            vars(self)[name] = float(numbers) if numbers.ndim == 0 else jnp.asarray(numbers, dtype=float)

    def log_density(self, x: ArrayLike) -> Array:
        """Log of the density at each observation."""
        raise NotImplementedError(f"{type(self).__name__} must define log_density(self, x).")

    def sample(self, key: Array, size: int) -> Array:
        """``size`` independent draws, from a key such as ``jax.random.key(0)``."""
        raise NotImplementedError(f"{type(self).__name__} must define sample(self, key, size).")

    def density(self, x: ArrayLike) -> Array:
        """Density at each observation."""
        return jnp.exp(self.log_density(x))

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters by name."""
        return {name: getattr(self, name) for name in ranges(type(self))}

    @classmethod
    def guess(cls, data: Array) -> Self:
        """Where a fit starts. Override it when the parameters are far from 1."""
        return cls.unchecked(**{name: allowed.middle() for name, allowed in ranges(cls).items()})

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """The estimator that ``fit`` and ``bias_study`` use, given their options."""
        return with_options(lambda: MaximumLikelihood(cls), cls, options)

    @classmethod
    def fit(cls, data: Any, **options: Any) -> Fit:
        """Fit to a list, a NumPy or JAX array, or a pandas Series."""
        return fit_once(cls.estimator(**options), data)


def with_options(build: Callable[..., Estimator], model: type, options: dict[str, Any]) -> Estimator:
    """Build a model's estimator, refusing options that it does not have."""
    known = list(inspect.signature(build).parameters)
    for name in options:
        if name not in known:
            raise InputError(f"{model.__name__} has no fit option {name!r}. Its options: {', '.join(known) or 'none'}.")
    return build(**options)
