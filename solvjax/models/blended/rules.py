"""Which thresholds a blended fit may try, and what its user is told."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from solvjax.core.checks import Data, choice, whole
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.text import figure, percent
from solvjax.core.types import Floats, PyTree
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators import cautions
from solvjax.fitting.estimators.claims import ClaimsEstimator
from solvjax.fitting.estimators.estimator import Estimate
from solvjax.fitting.estimators.scrutiny import Fitted
from solvjax.models.lognormal import space_above
from solvjax.numerics.padding import Padded, Size
from solvjax.runtime.compiling import Kernel


class Thresholds(NamedTuple):
    """The best fit at each of some thresholds. ``models`` holds an array for each parameter."""

    models: Distribution
    log_likelihood: Floats
    tail_count: Floats


def search_status(value: Floats, inside: ArrayLike) -> Floats:
    """The status of a search whose best log-likelihood is ``value``, ``inside`` its range or on its edge."""
    found = jnp.where(inside, Status.CONVERGED, Status.BOUNDARY)
    return jnp.where(value > -np.inf, found, jnp.where(value == -np.inf, Status.DEGENERATE, Status.NOT_CONVERGED))


@dataclasses.dataclass(frozen=True)
class ThresholdSearch(ClaimsEstimator):
    """Tries both ends of every gap between neighbouring distinct losses."""

    max_tail_share: float
    min_distinct: int
    method: str

    def __post_init__(self) -> None:
        if self.method == "pseudo" and not self.observation.is_complete:
            raise InputError("The pseudo-likelihood knows no deductible or limit. Use the exact method.")
        if not 0 < self.max_tail_share <= 1:
            raise InputError(f"max_tail_share is {self.max_tail_share}, but must be above 0 and at most 1, as 0.05 is.")
        whole(self.min_distinct, "min_distinct", 2)
        choice(self.method, "method", ("exact", "pseudo"))

    def _fits(self, digest: PyTree) -> Thresholds:
        """The fit at both ends of every gap. The log-likelihood is minus infinity where a split is not allowed."""
        raise NotImplementedError

    def every_threshold(self, losses: np.ndarray) -> PyTree:
        """Those fits of a data set, in NumPy."""
        rows = self.size_for(len(losses)).pad(np.arange(len(losses), dtype=np.int32))
        return jax.device_get(_every_fit(self.thorough(), self.prepare(losses), rows))

    def differentiable(self, found: Estimate, sample: Padded) -> Estimate:
        # The threshold is a loss, or the next float above one, and so moves with that loss.
        distances = lax.stop_gradient(jnp.abs(sample.values - found.model.threshold))
        loss = sample.only(distances == distances.min()).mean(sample.values)
        origin = found.model.replace_unchecked(threshold=found.model.threshold + (loss - lax.stop_gradient(loss)))
        space = space_above(origin, ("mu", "sigma", "alpha"), self.observation)
        return space.differentiable(self.observation.likelihood(sample).log_at, found.status)

    def depth(self, size: Size) -> Size:
        """How many of the largest losses can be in the tail."""
        longest = int(self.max_tail_share * size.capacity + 1e-9)
        if size.used is None:
            return Size(longest)
        share = jnp.asarray(self.max_tail_share)
        # The margin keeps a product that is a whole number from falling short of it by a rounding error.
        return Size(longest, (share * size.count * (1 + 4 * jnp.finfo(share.dtype).eps) + 1e-9).astype(jnp.int32))

    def check(self, data: Data) -> np.ndarray:
        losses = super().check(data)
        counts = np.unique(losses, return_counts=True)[1]
        if len(counts) < 2 * self.min_distinct:
            raise InputError(
                f"The losses have {len(counts)} distinct values, but the blended model needs {self.min_distinct} on "
                "each side of its threshold. Supply more losses or unrounded amounts, or lower min_distinct."
            )
        self._check_room(int(counts[-self.min_distinct :].sum()), len(losses))
        return losses

    def check_size(self, truth: Distribution, size: int | None) -> int:
        size = whole(super().check_size(truth, size), "size", 2 * self.min_distinct)
        self._check_room(self.min_distinct, size)
        return size

    def _check_room(self, shortest_tail: int, size: int) -> None:
        if shortest_tail > self.depth(Size(size)).capacity:
            raise InputError(
                f"A tail of at most {percent(self.max_tail_share)} of {size:,} losses cannot hold {self.min_distinct} "
                f"distinct values. Raise max_tail_share to {math.ceil(1e4 * shortest_tail / size) / 1e4} or more, "
                "or lower min_distinct."
            )

    def regular(self, fit: Fitted) -> list[str]:
        return ["mu", "sigma", "alpha"] if self.method == "exact" and fit.status == Status.CONVERGED else []

    def review(self, fit: Fitted) -> tuple[Status, list[str]]:
        _, sigma, threshold, alpha = map(float, fit.model.parameters.values())
        share = float(np.mean(fit.data >= threshold))
        ties = cautions.tie_warnings(fit.data, self.observation)
        hidden = cautions.hidden_body_warnings(fit.model, self.observation, "mu and sigma")
        warnings = ties + hidden
        if fit.status == Status.BOUNDARY:
            warnings.append(
                f"The best threshold lies on the edge of the range searched, with {percent(share, 3)} of the losses "
                "in the tail. The range chose it as much as the data did: look at the threshold profile."
            )
        if share > 0.95:
            warnings.append(
                f"The lognormal body holds only {percent(1 - share, 2)} of the losses, so mu and sigma say little. "
                "The Pareto tail describes nearly all that is seen."
            )
        warnings += cautions.heavy_tail_warnings("alpha", alpha)
        if alpha > 2 and alpha * sigma > 25 and not hidden:
            warnings.append(
                f"alpha is {figure(alpha, 3)}: the fitted tail is far lighter than the body's, almost a cap. "
                "Check whether the largest losses are limited."
            )
        if self.method == "pseudo":
            warnings.append("The pseudo-likelihood ignores censoring, and stays biased however large the sample.")
        if hidden:
            return Status.UNIDENTIFIED, warnings
        return Status.TIED if ties and fit.status == Status.CONVERGED else fit.status, warnings


def _fits_of_rows(search: ThresholdSearch, prepared: PyTree, rows: Padded) -> Thresholds:
    return search._fits(search.resample_padded(prepared, rows))


_every_fit = Kernel(_fits_of_rows, light=True)
