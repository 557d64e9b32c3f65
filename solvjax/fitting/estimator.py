"""The protocol through which fits, bootstraps and studies know a model."""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import column, whole
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.runtime.compiling import Kernel

if TYPE_CHECKING:
    from solvjax.fitting.fit import Fit


class Estimate(NamedTuple):
    """One fit, as it comes out of a compiled kernel."""

    model: Any
    log_likelihood: Any
    status: Any


@dataclasses.dataclass(frozen=True)
class Estimator:
    """How a model is fitted. Only ``estimate`` has to be defined.

    An estimator works on a *digest* of the sample, by default the observations themselves. One that
    needs less, such as a few sums, overrides ``digest``, and may also override ``resample`` and
    ``draw`` to reach that digest more quickly. Instances must be hashable: they key compiled code.
    """

    def estimate(self, digest: Any, start: Any) -> Estimate:
        """Fit one sample, in pure JAX. ``start`` is a model near the answer, or None."""
        raise NotImplementedError

    def digest(self, observations: Array) -> Any:
        """Reduce observations to what ``estimate`` needs, in pure JAX."""
        return observations

    def prepare(self, data: np.ndarray) -> Any:
        """Work that all resamples of the data share, such as sorting. Runs once, in NumPy."""
        return jnp.asarray(data)

    def resample(self, prepared: Any, rows: Array) -> Any:
        """Digest of the given rows of the prepared data, in pure JAX."""
        return self.digest(prepared[rows])

    def reported(self, model: Any) -> Any:
        """The distribution that the observations follow under a model, if not all of it is seen."""
        return model

    def observe(self, truth: Any, key: Array, size: int) -> Array:
        """``size`` observations from ``truth``, laid out as the data are, in pure JAX."""
        return jnp.asarray(truth.sample(key, size))

    def draw(self, truth: Any, key: Array, size: int) -> Any:
        """Digest of ``size`` draws from ``truth``, in pure JAX."""
        return self.digest(self.observe(truth, key, size))

    def solve(self, data: np.ndarray) -> Estimate:
        """Fit one data set as it is."""
        return _estimate_whole(self, self.prepare(data), len(data))

    def thorough(self) -> "Estimator":
        """A slower, surer variant for single fits, and for replicates that did not converge."""
        return self

    def near(self, model: Any, size: int, data: np.ndarray | None = None) -> "Estimator":
        """A variant tuned to draws from ``model``, or to resamples of the ``data`` that it was fitted to."""
        return self

    def footprint(self, size: int, scheme: str) -> int:
        """Roughly how many numbers one replicate works on, which sets the chunk size."""
        return size

    def check(self, data: Any) -> np.ndarray:
        """The user's data as an array with one row an observation; raises ``InputError``."""
        return column(data, "observations").values

    def check_size(self, truth: Any, size: int | None) -> int:
        """The size of the samples to draw from ``truth``; raises ``InputError``."""
        if size is None:
            raise InputError("The sample size is missing. Pass it, for example size=1000.")
        return whole(size, "size", 2, 100_000_000)

    def review(self, fit: "Fit") -> tuple[Status, list[str]]:
        """The final status of a single fit, and what its user should be told."""
        if fit.status == Status.BOUNDARY:
            return fit.status, ["A parameter sits on its bound. Take standard errors from the bootstrap."]
        return fit.status, []

    def regular(self, fit: "Fit") -> list[str]:
        """The parameters for which the Hessian gives a valid standard error."""
        return list(fit.model.parameters) if fit.status == Status.CONVERGED else []

    def log_likelihood(self, model: Any, data: Array) -> Array:
        """The plain log-likelihood, which defines what every shortcut must give."""
        return jnp.sum(model.log_density(data))


def _on_every_row(estimator: Estimator, prepared: Any, size: int) -> Estimate:
    return estimator.estimate(estimator.resample(prepared, jnp.arange(size, dtype=jnp.int32)), None)


_estimate_whole = Kernel(_on_every_row, "estimator", "size")
