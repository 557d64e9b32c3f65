"""Maximum likelihood for any family that has a log-density."""

import dataclasses
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.checks import Data, column
from solvjax.core.status import Status
from solvjax.fitting import cautions
from solvjax.fitting.claims import Claims, ClaimsEstimator
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimate
from solvjax.fitting.parameters import ranges
from solvjax.fitting.scrutiny import Fitted
from solvjax.fitting.space import space_of
from solvjax.numerics.newton import autodiff, minimise
from solvjax.numerics.padding import Size
from solvjax.numerics.quasi_newton import minimise_roughly


def _tail_index_of(model: Distribution) -> float:
    """The tail index, or infinity for a density that does not take each amount on its own, as a time series' does."""
    try:
        is_pointwise = jax.eval_shape(model.log_density, np.float64(1)).shape == ()
    except (TypeError, ValueError, IndexError):
        is_pointwise = False
    return float(model.tail_index) if is_pointwise else np.inf


@dataclasses.dataclass(frozen=True)
class MaximumLikelihood(ClaimsEstimator):
    """Newton's method on autodiff derivatives, from a ``guess``. With ``fallback``, optax takes over if that fails."""

    guess: Callable[[Array], Distribution]
    steps: int = 25
    fallback: bool = False

    def thorough(self) -> Self:
        return dataclasses.replace(self, steps=200, fallback=True)

    def size_for(self, count: int) -> Size:
        # A family that gives a survival function takes each amount on its own, so padding cannot disturb it.
        return super().size_for(count) if self.family.defines("log_survival") else Size(count)

    def check(self, data: Data) -> np.ndarray:
        if self.family.is_positive:
            return super().check(data)
        observations = column(data, "observations")
        return observations.values if self.observation.is_complete else self.observation.check(observations)

    def solve(self, data: np.ndarray) -> Estimate:
        # The fallback takes seconds to compile, and is seldom needed.
        by_newton = ClaimsEstimator.solve(dataclasses.replace(self, fallback=False), data)
        return super().solve(data) if self.fallback and int(by_newton.status) == Status.NOT_CONVERGED else by_newton

    def estimate(self, digest: Claims, start: Distribution | None) -> Estimate:
        amounts, observation = digest
        values = jnp.asarray(amounts.values)
        space = space_of(start if isinstance(start, self.family) else self.guess(values), jnp.log(values.min()))

        def objective(point: Array) -> Array:
            return -observation.log_likelihood(space.model_at(point), amounts)

        first = jnp.array(space.start(), dtype=float)
        scale = jnp.ones_like(first)
        if space.has_units().any():
            # One observation's score sets each coordinate's natural unit, whatever the units of the data.
            scores = jax.jacfwd(lambda point: space.model_at(point).log_density(values))(first)
            unit = jax.vmap(amounts.mean, in_axes=-1)(scores**2) ** -0.5
            scale = jnp.where(space.has_units() & jnp.isfinite(unit) & (unit != 0), unit, 1)

        limits = space.limits(self.steps)._replace(scale=scale)
        lower, upper = jnp.asarray(limits.lower), jnp.asarray(limits.upper)
        solution = minimise(autodiff(objective), first, limits)
        if self.fallback:
            newton = solution
            solution = lax.cond(
                newton.status == Status.NOT_CONVERGED,
                lambda: minimise_roughly(objective, newton.point, lower, upper, scale),
                lambda: newton,
            )
        status = jnp.where(jnp.isfinite(solution.value), solution.status, Status.DEGENERATE)
        return Estimate(space.model_at(solution.point), -solution.value, status)

    def review(self, fit: Fitted) -> tuple[Status, list[str]]:
        status, warnings = super().review(fit)
        ties = cautions.tie_warnings(fit.data, self.observation) if self.family.is_positive else []
        hidden = cautions.hidden_body_warnings(fit.model, self.observation, "the parameters")
        heavy = cautions.heavy_tail_warnings("The tail index", _tail_index_of(fit.model))
        if hidden:
            status = Status.UNIDENTIFIED
        elif ties and status == Status.CONVERGED:
            status = Status.TIED
        return status, warnings + ties + hidden + heavy

    def regular(self, fit: Fitted) -> list[str]:
        if fit.status.failed:
            return []
        values = fit.model.parameters
        return [
            name
            for name, allowed in ranges(self.family).items()
            if not np.isclose(values[name], [allowed.minimum, allowed.maximum], rtol=1e-12, atol=0).any()
        ]
