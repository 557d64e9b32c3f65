"""Declaring a distribution's fields, and the values that its parameters may take."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.record import Record
from solvjax.core.types import Floats, Numbers, Real


class Range(NamedTuple):
    """The values that a parameter may take. One kept ``above`` a limit is searched on a log scale."""

    above: float | None = None
    minimum: float = -math.inf
    maximum: float = math.inf

    def contains(self, values: Numbers) -> Floats:
        """Whether each value lies in the range."""
        least = -math.inf if self.above is None else self.above
        values = values if isinstance(values, Array) else np.asarray(values)
        return (values > least) & (values >= self.minimum) & (values <= self.maximum) & (values < math.inf)

    def middle(self) -> float:
        """A value well inside the range."""
        low = self.minimum if self.above is None else max(self.above, self.minimum)
        if math.isfinite(low):
            return (low + self.maximum) / 2 if math.isfinite(self.maximum) else low + 1
        return min(0.0, self.maximum - 1)

    def to_search(self, value: Real) -> Real:
        """The optimiser's coordinate for a parameter value."""
        return value if self.above is None else jnp.log(jnp.maximum(value - self.above, 0))

    def search_bounds(self) -> tuple[float, float]:
        """The least and the greatest value of that coordinate."""
        if self.above is None:
            return self.minimum, self.maximum
        least = math.log(self.minimum - self.above) if self.minimum > self.above else -math.inf
        return least, math.log(self.maximum - self.above)

    def from_search(self, coordinate: Array) -> Array:
        """The parameter value at an optimiser's coordinate."""
        return coordinate if self.above is None else self.above + jnp.exp(coordinate)

    def __str__(self) -> str:
        limits = {"above": self.above, "at least": self.minimum, "at most": self.maximum}
        words = [f"{word} {limit:g}" for word, limit in limits.items() if limit is not None and math.isfinite(limit)]
        return " ".join(["a finite number", " and ".join(words)]).strip()


def parameter(
    *, above: float | None = None, minimum: float = -math.inf, maximum: float = math.inf, **field: Any
) -> Any:
    """Declare a parameter of a ``Model`` with its range, which the constructor checks and a fit respects.

    Args:
        above: An open lower bound, such as 0 for a scale. The fit searches the log of the distance from it.
        minimum: A closed lower bound. A fit that reaches it has the status ``BOUNDARY``.
        maximum: A closed upper bound, likewise.
        **field: Passed to ``dataclasses.field``, such as ``default``.

    Returns:
        A dataclass field.

    Examples:
        >>> import jax.numpy as jnp, solvjax as sj
        >>> class Rayleigh(sj.Model):
        ...     scale: float = sj.parameter(above=0, default=1.0)
        ...     def log_density(self, x):
        ...         return jnp.log(x / self.scale**2) - (x / self.scale) ** 2 / 2
        >>> Rayleigh().parameters
        {'scale': 1.0}
        >>> Rayleigh(0.0)
        Traceback (most recent call last):
        solvjax.core.errors.InputError: Rayleigh's scale is 0.0, but must be a finite number above 0.
    """
    return dataclasses.field(metadata={"range": Range(above, minimum, maximum)}, **field)


def covariate(*, axes: int = 0, **field: Any) -> Any:
    """Declare a field that is given and not fitted, such as another distribution, or a table with so many ``axes``."""
    return dataclasses.field(metadata={"data": True, "axes": axes}, **field)


def ranges(family: type[Record]) -> dict[str, Range]:
    """The range of each parameter of a class. Static fields and covariates are no parameters."""
    fields = [field for field in dataclasses.fields(family) if not {"static", "data"} & field.metadata.keys()]
    return {field.name: field.metadata.get("range", Range()) for field in fields}
