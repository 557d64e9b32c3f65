"""Maximum likelihood for any model that has a log-density."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.status import Status
from solvjax.fitting.estimator import Estimate, Estimator
from solvjax.numerics.newton import autodiff, minimise
from solvjax.numerics.quasi_newton import minimise_roughly

if TYPE_CHECKING:
    from solvjax.fitting.fit import Fit


class Range(NamedTuple):
    """The values that a parameter may take. One kept ``above`` a limit is searched on a log scale."""

    above: float | None = None
    minimum: float = -math.inf
    maximum: float = math.inf

    def holds(self, values: np.ndarray) -> bool:
        """Whether all the values lie in the range."""
        inside = np.isfinite(values) & (values >= self.minimum) & (values <= self.maximum)
        return bool(np.all(inside if self.above is None else inside & (values > self.above)))

    def middle(self) -> float:
        """A value well inside the range."""
        low = self.minimum if self.above is None else max(self.above, self.minimum)
        if math.isfinite(low):
            return (low + self.maximum) / 2 if math.isfinite(self.maximum) else low + 1
        return min(0.0, self.maximum - 1)

    def to_search(self, value: Any) -> Any:
        """The optimiser's coordinate for a parameter value."""
        return value if self.above is None else jnp.log(jnp.maximum(value - self.above, 0))

    def from_search(self, coordinate: Array) -> Array:
        """The parameter value at an optimiser's coordinate."""
        return coordinate if self.above is None else self.above + jnp.exp(coordinate)

    def __str__(self) -> str:
        limits = {"above": self.above, "at least": self.minimum, "at most": self.maximum}
        words = [f"{word} {limit:g}" for word, limit in limits.items() if limit is not None and math.isfinite(limit)]
        return " ".join(["a finite number", " and ".join(words)]).strip()


def ranges(model: Any) -> dict[str, Range]:
    """The range of each parameter of a model class. Static fields and data are no parameters."""
    fields = [field for field in dataclasses.fields(model) if not {"static", "data"} & field.metadata.keys()]
    return {field.name: field.metadata.get("range", Range()) for field in fields}


@dataclasses.dataclass(frozen=True)
class MaximumLikelihood(Estimator):
    """Newton's method on autodiff derivatives; the thorough variant falls back on optax."""

    model: Any
    fallback: bool = False

    def thorough(self) -> Estimator:
        return dataclasses.replace(self, fallback=True)

    def estimate(self, digest: Array, start: Any) -> Estimate:
        allowed = ranges(self.model)
        start = start if isinstance(start, self.model) else self.model.guess(digest)

        def model_at(point: Array) -> Any:
            values = {name: allowed[name].from_search(value) for name, value in zip(allowed, point, strict=True)}
            return self.model.unchecked(**vars(start) | values)

        def objective(point: Array) -> Array:
            return -self.log_likelihood(model_at(point), digest)

        first = jnp.array([allowed[name].to_search(getattr(start, name)) for name in allowed], dtype=float)
        lower = jnp.array([each.to_search(each.minimum) for each in allowed.values()], dtype=float)
        upper = jnp.array([each.to_search(each.maximum) for each in allowed.values()], dtype=float)
        # One observation's score sets each coordinate's natural unit, whatever the units of the data.
        scores = jax.jacfwd(lambda point: model_at(point).log_density(digest))(first)
        unit = jnp.mean(scores**2, axis=0) ** -0.5
        logarithmic = np.array([each.above is not None for each in allowed.values()])
        scale = jnp.where(logarithmic | ~jnp.isfinite(unit) | (unit == 0), 1, unit)

        solution = minimise(autodiff(objective), first, lower, upper, scale, 200 if self.fallback else 25)
        if self.fallback:
            newton = solution
            solution = lax.cond(
                newton.status == Status.NOT_CONVERGED,
                lambda: minimise_roughly(objective, newton.point, lower, upper, scale),
                lambda: newton,
            )
        status = jnp.where(jnp.isfinite(solution.value), solution.status, Status.DEGENERATE)
        return Estimate(model_at(solution.point), -solution.value, status)

    def regular(self, fit: "Fit") -> list[str]:
        if fit.status.failed:
            return []
        values = fit.model.parameters
        return [
            name
            for name, allowed in ranges(self.model).items()
            if not np.isclose(values[name], [allowed.minimum, allowed.maximum], rtol=1e-12, atol=0).any()
        ]
