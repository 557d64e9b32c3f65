"""The base of the estimators that work above a fixed amount."""

import dataclasses
import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import Data, is_traced
from solvjax.core.errors import InputError
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.tail import Tail
from solvjax.fitting.estimators.claims import ClaimsEstimator
from solvjax.fitting.observation import Observation


@dataclasses.dataclass(frozen=True)
class ThresholdEstimator(ClaimsEstimator):
    """Its ``threshold`` is NaN until it is known: a study of the family itself may leave it to the truth."""

    threshold: float

    traced_fields = ("observation", "threshold")

    @classmethod
    def of(cls, family: type[Tail], observation: Observation, threshold: float | None) -> Self:
        """From a user's threshold, checked."""
        if threshold is None:
            return cls(family, observation, math.nan)
        observation.check_threshold(threshold)
        return cls(family, observation, threshold if is_traced(threshold) else float(threshold))

    def _require_threshold(self) -> None:
        if not is_traced(self.threshold) and math.isnan(self.threshold):
            raise InputError(f"The {self.family.__name__} fit needs its threshold. Pass threshold=.")

    def near(self, model: Distribution, size: int, data: np.ndarray | None = None) -> Self:
        if math.isnan(self.threshold) and isinstance(model, Tail) and isinstance(model, self.family):
            return self.of(type(model), self.observation, float(model.threshold))
        self._require_threshold()
        return self

    def for_fit(self) -> Self:
        self._require_threshold()
        return super().for_fit()

    def admitted(self, observations: Array) -> Array:
        is_seen = jnp.all((self.observation.floor <= self.threshold) & (self.threshold < self.observation.cap))
        return jnp.where(is_seen, super().admitted(observations), jnp.nan)

    def check(self, data: Data) -> np.ndarray:
        self._require_threshold()
        return super().check(data)
