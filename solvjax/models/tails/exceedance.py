"""The empirical probability of exceeding an amount."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.special import xlogy

from solvjax.core.checks import positive
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.fitting.estimator import Estimate, Estimator
from solvjax.fitting.fit import Fit
from solvjax.fitting.model import Model, parameter, with_options
from solvjax.fitting.reporting import LossEstimator
from solvjax.numerics import streams
from solvjax.numerics.arrays import namespace
from solvjax.runtime.compiling import as_float


class Exceedance(Model):
    """Losses exceed ``threshold`` with this ``probability``; nothing else is said of them."""

    threshold: Any = parameter(above=0)
    probability: Any = parameter(minimum=0, maximum=1)

    def survival(self, x: ArrayLike) -> Array:
        """The probability if ``x`` is the threshold, else NaN: so one statistic serves this and any loss model."""
        return jnp.where(as_float(x) == self.threshold, self.probability, jnp.nan)

    def return_period(self, claims_per_year: ArrayLike = 1.0) -> Array:
        """Mean years between exceedances; infinite if none was seen."""
        return 1 / as_float(self.probability * claims_per_year)

    def log_density(self, x: ArrayLike) -> Array:
        """Log-probability of each loss's side of the threshold."""
        return jnp.log(jnp.where(as_float(x) > self.threshold, self.probability, 1 - self.probability))

    def sample(self, key: Array, size: int) -> Array:
        """The threshold for a loss that does not exceed it, and infinity for one that does."""
        return jnp.where(streams.uniform(key, size) < self.probability, jnp.inf, self.threshold)

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """The share of the losses above ``threshold``, which must lie between any ``deductible`` and ``limit``."""

        def build(
            threshold: float | None = None, deductible: float | None = None, limit: float | None = None
        ) -> Estimator:
            if threshold is None:
                raise InputError("The exceedance probability needs its amount. Pass threshold=.")
            positive(threshold, "threshold")
            return _Share(float(threshold), deductible=deductible, limit=limit)

        return with_options(build, cls, options)


@dataclasses.dataclass(frozen=True)
class _Share(LossEstimator):
    threshold: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_threshold(self.threshold)

    def reported(self, model: Any) -> Any:
        return model if isinstance(model, Exceedance) else super().reported(model)

    def solve(self, data: np.ndarray) -> Estimate:
        return self.estimate(data, None)

    def estimate(self, digest: Any, start: Any) -> Estimate:
        xp = namespace(digest)
        share = (digest > self.threshold).sum() / digest.size
        product = xlogy if xp is np else jax.scipy.special.xlogy
        value = digest.size * (product(share, share) + product(1 - share, 1 - share))
        model = Exceedance.unchecked(threshold=xp.full_like(share, self.threshold), probability=share)
        return Estimate(model, value, xp.where((share > 0) & (share < 1), Status.CONVERGED, Status.BOUNDARY))

    def log_likelihood(self, model: Any, data: Array) -> Array:
        return jnp.sum(model.log_density(data))

    def regular(self, fit: Fit) -> list[str]:
        return ["probability"] if fit.status == Status.CONVERGED else []

    def review(self, fit: Fit) -> tuple[Status, list[str]]:
        warning = (
            "All the losses lie on one side of the threshold, so the data alone give no estimate. Use a tail model."
        )
        return fit.status, [warning] if fit.status == Status.BOUNDARY else []
