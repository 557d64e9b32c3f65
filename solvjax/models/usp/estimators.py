"""The fit of one history, of a batch of them, or of a replicate."""

import dataclasses
import functools
import operator
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import Data, column, whole
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimate, Estimator
from solvjax.fitting.fit import Fit
from solvjax.fitting.scrutiny import Fitted
from solvjax.models.usp.criterion import Points, Scaled, Years, over_years
from solvjax.models.usp.distribution import YearlyLosses
from solvjax.models.usp.profile import DeltaProfile
from solvjax.models.usp.search import search
from solvjax.numerics.arrays import materialise, namespace
from solvjax.numerics.special import HALF_LOG_2PI, log
from solvjax.runtime.compiling import as_float

LEAST_YEARS = 5
_LEAST_SCATTER = 1e-10
_WORTH_COMPILING = 50_000
_HISTORIES_AT_ONCE = 2048


@dataclasses.dataclass(frozen=True)
class USPEstimator(Estimator):
    """Profiles the criterion on a ``grid`` of delta, then runs Newton's method from its best dips.

    Unless it is ``compiled``, it refits in NumPy, which takes several times as long but starts at once.
    """

    family: type[YearlyLosses]
    grid: int = 16
    starts: int = 2
    compiled: bool = True

    @property
    def is_staged(self) -> bool:
        return not self.compiled

    def for_count(self, replicates: int) -> "USPEstimator":
        return dataclasses.replace(self, compiled=self.compiled and replicates > _WORTH_COMPILING)

    def thorough(self) -> "USPEstimator":
        return USPEstimator(self.family, 128, 4, compiled=False)

    def footprint(self, size: int, scheme: str) -> int:
        return size * self.grid

    def check(self, data: tuple[Data, Data]) -> np.ndarray:  # type: ignore[override]
        volumes = column(data[0], "volumes")
        losses = column(data[1], "losses")
        if volumes.values.size != losses.values.size:
            raise InputError(
                f"There are {volumes.values.size} volumes but {losses.values.size} losses. Give both for each year."
            )
        if volumes.values.size < LEAST_YEARS:
            raise InputError(
                f"There are only {volumes.values.size} years ({volumes.places(np.ones_like(volumes.values))}), but the "
                f"method needs at least {LEAST_YEARS} in a row. Supply more, or use the standard parameter."
            )
        for amounts in volumes, losses:
            amounts.require_positive("Correct them, or start the history after them.")
        ratios = losses.values / volumes.values
        if np.ptp(np.log(ratios)) < _LEAST_SCATTER:
            raise InputError(
                f"The loss ratio is {ratios[0]:.6g} in every year ({volumes.places(np.ones_like(ratios))}), so sigma "
                "would be 0. Supply the losses that were observed, not planned ones."
            )
        return np.column_stack([volumes.values, losses.values])

    def check_size(self, truth: Distribution, size: int | None) -> int:
        if not isinstance(truth, self.family):
            raise InputError("The USP method needs volumes, so the truth must be a USP model.")
        if size not in (None, truth.volumes.size):
            raise InputError(
                f"size is {size}, but the model has {truth.volumes.size} years of volumes. Leave size out."
            )
        return whole(truth.volumes.size, "The number of years", LEAST_YEARS)

    def observe(self, truth: Distribution, key: Array, size: int) -> Array:
        assert isinstance(truth, YearlyLosses)
        return jnp.stack([truth.volumes, truth.sample(key, size)], axis=1)

    def digest(self, observations: Array) -> Years:
        volumes, losses = observations.T
        return Years(volumes, log(losses / volumes), jnp.ones_like(volumes))

    def log_likelihood(self, model: Distribution, data: Array) -> Array:
        return super().log_likelihood(model, data[:, 1])

    def _search(self, years: Years) -> tuple[Estimate, Points | None, Points]:
        """The fits of histories that run along the last axis, with their profiles and the minima reached."""
        xp = namespace(years.log_ratios)
        scaled = Scaled.of(years)
        profile, minima, statuses = search(scaled, self.grid, self.starts, rough=self != self.thorough())
        unfinished = statuses == Status.NOT_CONVERGED
        winner = (minima.criterion + 1e-9 * unfinished).argmin(axis=0)[None]
        best, status = jax.tree.map(lambda part: xp.take_along_axis(part, winner, axis=0)[0], (minima, statuses))
        status = xp.where(xp.ptp(scaled.smallness, axis=0) > 1e-6, status, xp.maximum(status, Status.UNIDENTIFIED))
        if self != self.thorough():
            status = xp.where(unfinished.any(axis=0), Status.NOT_CONVERGED, status)
        status = xp.where(xp.ptp(years.log_ratios, axis=0) < _LEAST_SCATTER, Status.DEGENERATE, status)
        constant = over_years(years.used * (log(years.volumes) + years.log_ratios + HALF_LOG_2PI))
        beta = best.sigma * xp.exp(-best.gamma)
        model = self.family.unchecked(volumes=years.volumes.T, beta=beta, sigma=best.sigma, delta=best.delta)
        minima = minima._replace(criterion=xp.where(unfinished, np.inf, minima.criterion))
        return Estimate(model, -best.criterion / 2 - constant, status), profile, minima

    def estimate_batch(self, digests: Years, start: Distribution | None) -> Estimate:
        return self._search(materialise(Years(*(part.T for part in digests))))[0]

    def estimate(self, digest: Years, start: Distribution | None) -> Estimate:
        return jax.tree.map(lambda leaf: leaf[0], self.estimate_batch(Years(*(part[None] for part in digest)), start))

    def estimate_chunk(self, digests: Years, start: Distribution | None, lanes: int) -> Estimate:
        columns = [np.array(np.asarray(part, float).T, order="C") for part in digests]
        batches = [
            slice(first, first + _HISTORIES_AT_ONCE) for first in range(0, len(digests.used), _HISTORIES_AT_ONCE)
        ]
        with np.errstate(all="ignore"):  # a history without scatter ends as degenerate
            fits = [self._search(Years(*(part[:, batch] for part in columns)))[0] for batch in batches]  # type: ignore[arg-type]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *fits)

    def solve_many(self, histories: Sequence[np.ndarray]) -> list[tuple[Estimate, DeltaProfile]]:
        """The fits of checked histories of any lengths, in one batch in NumPy, which needs no compiling."""
        length = max(map(len, histories))
        padded = np.stack([np.pad(history, ((0, length - len(history)), (0, 0)), "edge") for history in histories])
        volumes, losses = padded.T
        used = np.arange(length)[:, None] < [len(history) for history in histories]
        with np.errstate(all="ignore"):  # a history without scatter ends as degenerate
            fits, profiles, minima = self.thorough()._search(Years(volumes, np.log(losses / volumes), 1.0 * used))  # type: ignore[arg-type]
        results = []
        for place, history in enumerate(histories):
            estimate = jax.tree.map(operator.itemgetter(place), fits)
            model = estimate.model.replace_unchecked(volumes=as_float(history[:, 0]))
            curve, reached = jax.tree.map(operator.itemgetter((..., place)), (profiles, minima))
            results.append((estimate._replace(model=model), DeltaProfile.of(curve, reached)))
        return results

    def solve(self, data: np.ndarray) -> Estimate:
        return self.searched(data)[0]

    def searched(self, history: np.ndarray) -> tuple[Estimate, DeltaProfile]:
        """The fit of one history and its profile. The last few are remembered, as a fit's review needs them again."""
        return _searched(self.thorough(), history.tobytes())

    def regular(self, fit: Fitted) -> list[str]:
        return ["beta", "sigma", "delta"] if fit.status == Status.CONVERGED else ["beta", "sigma"]

    def review(self, fit: Fitted) -> tuple[Status, list[str]]:
        return fit.status, self.searched(fit.data)[1].warnings


@functools.lru_cache(8)
def _searched(estimator: USPEstimator, history: bytes) -> tuple[Estimate, DeltaProfile]:
    return estimator.solve_many([np.frombuffer(history).reshape(-1, 2)])[0]


def delta_profile(fit: Fit) -> DeltaProfile:
    """The criterion and sigma of a USP fit along delta, with every minimum found."""
    if not isinstance(fit.estimator, USPEstimator):
        raise InputError("Only a USP fit has a profile over delta. Pass the result of USP.fit.")
    return fit.estimator.searched(fit.data)[1]
