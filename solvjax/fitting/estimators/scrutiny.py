"""The optional checks of an estimator, on its input and on its outcome. Each has a plain default."""

from __future__ import annotations

from typing import Protocol, Self

import numpy as np
from jax import Array

from solvjax.core.checks import Data, column, whole
from solvjax.core.errors import InputError
from solvjax.core.remarks import Remark
from solvjax.core.status import Status
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution


class Fitted(Protocol):
    """What the checks see of a ``Fit``."""

    @property
    def model(self) -> Distribution: ...
    @property
    def data(self) -> np.ndarray: ...
    @property
    def status(self) -> Status: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...


class Scrutiny:
    """What is refused, what is warned of, and what an estimate is compared with. Most of it runs in NumPy."""

    def check(self, data: Data) -> np.ndarray:
        """The user's data as an array with one row an observation; raises ``InputError``."""
        return column(data, "observations").values

    def admitted(self, observations: Array) -> Array:
        """``check`` in pure JAX, which cannot raise: the observations, with NaN for those that it would refuse."""
        return observations

    def check_size(self, truth: Distribution, size: int | None) -> int:
        """The size of the samples to draw from ``truth``; raises ``InputError``."""
        if size is None:
            raise InputError("The sample size is missing. Pass it, for example size=1000.")
        return whole(size, "size", 2, 100_000_000)

    def check_survival_at(self, amount: float) -> None:
        """Raise ``InputError`` if a fit says nothing of the probability of exceeding this amount."""

    def for_fit(self) -> Self:
        """The variant that a fit keeps once its data are checked, and that its bootstrap repeats."""
        return self

    def review(self, fit: Fitted) -> tuple[Status, list[str]]:
        """The final status of a single fit, and what its user should be told."""
        if fit.status == Status.BOUNDARY:
            text = "A parameter sits on its bound. Take standard errors from the bootstrap."
            return fit.status, [Remark.of("bound", text)]
        return fit.status, []

    def regular(self, fit: Fitted) -> list[str]:
        """The parameters for which the Hessian gives a valid standard error."""
        return list(fit.model.parameters) if fit.status == Status.CONVERGED else []

    def fitted_count(self, model: Distribution) -> int:
        """How many of the model's parameters are fitted, and not held fixed."""
        return len(model.parameters)

    def reported(self, model: Distribution) -> Distribution:
        """The distribution that the observations follow under a model, if not all of it is seen."""
        return model

    def true_model(self, truth: Distribution) -> Distribution:
        """The distribution whose figures a fit to draws from ``truth`` estimates."""
        return truth

    def seen_up_to(self) -> Real:
        """The amount below which every observation is seen in full."""
        return np.inf
