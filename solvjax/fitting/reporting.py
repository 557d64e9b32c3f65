"""Claims as they are reported: only above a deductible, and capped at a limit."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from solvjax.core.checks import column, positive
from solvjax.core.errors import InputError
from solvjax.core.text import figure, percent
from solvjax.fitting.estimator import Estimator
from solvjax.fitting.losses import LossModel, cap_warnings, rounding_warnings
from solvjax.fitting.model import covariate
from solvjax.runtime.compiling import as_float, at_level, method

_MOSTLY_UNSEEN = 0.1
"""If fewer claims than this share pass the deductible, the data say little about the body."""


class Reported(LossModel):
    """A model's losses, given that they exceed the deductible. They are not capped."""

    model: Any = covariate()
    deductible: Any = covariate()

    @property
    def seen(self) -> Array:
        """The share of all losses that exceed the deductible."""
        return jnp.asarray(self.model.survival(self.deductible))

    @method
    def survival(self, x: ArrayLike) -> Array:
        """Probability of a reported loss above ``x``."""
        return self.model.survival(jnp.maximum(x, self.deductible)) / self.seen

    @at_level
    def quantile(self, level: Array) -> Array:
        """Reported loss exceeded with probability ``1 - level``."""
        return self.model.quantile(1 - (1 - level) * self.seen)

    @method
    def limited_mean(self, x: ArrayLike) -> Array:
        """Mean of the reported losses, each capped at ``x``."""
        above = self.model.limited_mean(jnp.maximum(x, self.deductible)) - self.model.limited_mean(self.deductible)
        return jnp.minimum(x, self.deductible) + above / self.seen

    @method
    def mean(self) -> Array:
        """Mean of the reported losses."""
        return self.deductible + (self.model.mean() - self.model.limited_mean(self.deductible)) / self.seen

    def log_draw(self, survival: Array) -> Array:
        return jnp.maximum(self.model.log_draw(jnp.maximum(survival * self.seen, 1e-18)), jnp.log(self.deductible))


@dataclasses.dataclass(frozen=True, kw_only=True)
class LossEstimator(Estimator):
    """An estimator of positive losses, which are seen only from the ``deductible`` up, and capped at the ``limit``.

    Amounts are from the ground up: they include the deductible.
    """

    deductible: float | None = None
    limit: float | None = None

    def __post_init__(self) -> None:
        for name in "deductible", "limit":
            if (value := getattr(self, name)) is not None:
                positive(value, name, or_zero=name == "deductible")
                object.__setattr__(self, name, float(value) or None)
        if self.cap <= (self.deductible or 0):
            raise InputError(
                f"The limit, {figure(self.limit)}, must be above the deductible. Give both from the ground up."
            )

    @property
    def cap(self) -> float:
        """The limit, or infinity."""
        return math.inf if self.limit is None else self.limit

    def check_threshold(self, threshold: float) -> None:
        """Raise unless the losses around an amount are seen."""
        positive(threshold, "threshold")
        if not (self.deductible or 0) <= threshold < self.cap:
            raise InputError(f"The threshold, {figure(threshold)}, must lie from the deductible up to below the limit.")

    def check(self, data: Any) -> np.ndarray:
        losses = column(data, "losses")
        losses.require_positive("Leave them out (--drop-zeros, or drop_zeros=True in Python).")
        remedy = "Amounts must include the deductible: add it back, or lower it."
        losses.refuse(
            losses.values < (self.deductible or 0), f"values below the deductible of {figure(self.deductible)}", remedy
        )
        remedy = "Give the limit at which the amounts are capped, from the ground up, or none."
        losses.refuse(losses.values > self.cap * (1 + 1e-9), f"values above the limit of {figure(self.limit)}", remedy)
        return np.where(losses.values >= self.cap * (1 - 1e-9), self.cap, losses.values)

    def reported(self, model: Any) -> Any:
        if self.deductible is None:
            return model
        if not isinstance(model, LossModel):
            raise InputError("A deductible needs one of solvjax's loss models as the truth.")
        return Reported(model, self.deductible)

    def observe(self, truth: Any, key: Array, size: int) -> Array:
        return jnp.minimum(self.reported(truth).sample(key, size), self.cap)

    def log_likelihood(self, model: Any, data: Array) -> Array:
        terms = model.log_density(data)
        if self.limit is not None:
            terms = jnp.where(data >= self.limit, jnp.log(model.survival(as_float(self.limit))), terms)
        return jnp.sum(terms) - (0 if self.deductible is None else data.size * jnp.log(model.survival(self.deductible)))

    def cap_warnings(self, losses: np.ndarray) -> list[str]:
        """A warning if the losses look capped, and no limit is stated."""
        return cap_warnings(losses) if self.limit is None else []

    def tie_warnings(self, losses: np.ndarray) -> list[str]:
        """Warnings for a cap or for rounding."""
        return self.cap_warnings(losses) + rounding_warnings(losses)

    def hidden_body(self, model: Any) -> list[str]:
        """A warning if the deductible hides so much that the body is not identified."""
        if self.deductible is None or (seen := float(model.survival(self.deductible))) >= _MOSTLY_UNSEEN:
            return []
        return [
            f"The fit puts all but {percent(seen, 2)} of the losses below the deductible, where none is seen. So mu "
            "and sigma are not identified, and only figures for the reported claims can be relied on."
        ]
