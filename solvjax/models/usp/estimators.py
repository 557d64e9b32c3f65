"""The fit of one history, of a batch of them, or of a replicate."""

from __future__ import annotations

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
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators.estimator import Estimate, Estimator
from solvjax.fitting.estimators.scrutiny import Fitted
from solvjax.fitting.fit import Fit
from solvjax.fitting.general.space import Space
from solvjax.models.usp.criterion import Points, Scaled, Years, over_years
from solvjax.models.usp.distribution import YearlyLosses
from solvjax.models.usp.profile import DeltaProfile
from solvjax.models.usp.search import search
from solvjax.numerics.arrays import as_batch, materialise
from solvjax.numerics.padding import Padded, capacity_for
from solvjax.numerics.special import HALF_LOG_2PI, log
from solvjax.runtime.batches import Batched
from solvjax.runtime.compiling import Kernel, as_float

LEAST_YEARS = 5
_LEAST_SCATTER = 1e-10
_HISTORIES_AT_ONCE = 16


@dataclasses.dataclass(frozen=True)
class USPEstimator(Estimator):
    """Profiles the criterion on a ``grid`` of delta, then runs Newton's method from its best local minima."""

    family: type[YearlyLosses]
    grid: int = 16
    starts: int = 2

    def thorough(self) -> USPEstimator:
        return USPEstimator(self.family, 128, 4)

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

    def admitted(self, observations: Array) -> Array:
        whole(len(observations), "The number of years", LEAST_YEARS)
        return jnp.where(observations > 0, observations, jnp.nan)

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
        scaled = Scaled.of(years)
        profile, minima, statuses = search(scaled, self.grid, self.starts, rough=self != self.thorough())
        unfinished = statuses == Status.NOT_CONVERGED
        winner = (minima.criterion + 1e-9 * unfinished).argmin(axis=0)[None]
        best, status = jax.tree.map(lambda part: jnp.take_along_axis(part, winner, axis=0)[0], (minima, statuses))
        status = jnp.where(jnp.ptp(scaled.smallness, axis=0) > 1e-6, status, jnp.maximum(status, Status.UNIDENTIFIED))
        if self != self.thorough():
            status = jnp.where(unfinished.any(axis=0), Status.NOT_CONVERGED, status)
        status = jnp.where(jnp.ptp(years.log_ratios, axis=0) < _LEAST_SCATTER, Status.DEGENERATE, status)
        constant = over_years(years.used * (log(years.volumes) + years.log_ratios + HALF_LOG_2PI))
        beta = best.sigma * jnp.exp(-best.gamma)
        model = self.family.unchecked(volumes=years.volumes.T, beta=beta, sigma=best.sigma, delta=best.delta)
        minima = minima._replace(criterion=jnp.where(unfinished, np.inf, minima.criterion))
        return Estimate(model, -best.criterion / 2 - constant, status), profile, minima

    def estimate_batch(self, digests: Years, start: Distribution | None) -> Estimate:
        return self._search(materialise(Years(*(part.T for part in digests))))[0]

    def estimate(self, digest: Years, start: Distribution | None) -> Estimate:
        return as_batch(lambda digests: self.estimate_batch(digests, None), digest)

    def differentiable(self, found: Estimate, sample: Padded) -> Estimate:
        volumes, losses = jnp.asarray(sample.values).T
        space = Space(found.model.replace_unchecked(volumes=volumes), ("beta", "sigma", "delta"))
        return space.differentiable(lambda model: model.log_density(losses).sum(), found.status)

    def solve_many(self, histories: Sequence[np.ndarray]) -> list[tuple[Estimate, DeltaProfile]]:
        """The thorough fits of checked histories of any lengths, which are padded to share one compiled search."""
        length = capacity_for(max(map(len, histories)))
        padded = np.stack([np.pad(history, ((0, length - len(history)), (0, 0)), "edge") for history in histories])
        used = np.arange(length) < np.array([len(history) for history in histories])[:, None]
        years = Years(padded[..., 0], np.log(padded[..., 1] / padded[..., 0]), 1.0 * used)  # type: ignore[arg-type]
        search_each = Batched(
            _search_rows, lambda rows: (self.thorough(), rows), years, on_cpu=_HISTORIES_AT_ONCE, numbers=length * 128
        )
        fits, profiles, minima = search_each(years)
        results = []
        for place, history in enumerate(histories):
            estimate, curve, reached = jax.tree.map(operator.itemgetter(place), (fits, profiles, minima))
            model = estimate.model.replace_unchecked(volumes=as_float(history[:, 0]))
            results.append((estimate._replace(model=model), DeltaProfile.of(curve, reached)))
        return results

    def solve(self, data: np.ndarray, weights: np.ndarray | None = None) -> Estimate:
        return self.searched(data)[0]

    def searched(self, history: np.ndarray) -> tuple[Estimate, DeltaProfile]:
        """The fit of one history and its profile. The last few are remembered, as a fit's review needs them again."""
        return _searched(self.thorough(), history.tobytes())

    def regular(self, fit: Fitted) -> list[str]:
        return ["beta", "sigma", "delta"] if fit.status == Status.CONVERGED else ["beta", "sigma"]

    def review(self, fit: Fitted) -> tuple[Status, list[str]]:
        return fit.status, self.searched(fit.data)[1].warnings


def _search_each(estimator: USPEstimator, histories: Years) -> tuple[Estimate, Points | None, Points]:
    fits, *curves = estimator._search(Years(*(part.T for part in histories)))
    return fits, *jax.tree.map(jnp.transpose, curves)  # type: ignore[return-value]


_search_rows = Kernel(_search_each, light=True)


@functools.lru_cache(8)
def _searched(estimator: USPEstimator, history: bytes) -> tuple[Estimate, DeltaProfile]:
    return estimator.solve_many([np.frombuffer(history).reshape(-1, 2)])[0]


def delta_profile(fit: Fit) -> DeltaProfile:
    """The profile of a USP fit over the mixing parameter delta, which shows how far sigma depends on it.

    Args:
        fit: The result of ``USP.fit``.

    Returns:
        The criterion and sigma along a grid of delta, and every local minimum found.

    Raises:
        InputError: If the fit is of another model.

    Examples:
        >>> import solvjax as sj
        >>> fit = sj.USP.fit([100, 120, 140, 160, 180, 200], [72, 80, 105, 104, 140, 128])
        >>> curve = sj.delta_profile(fit).curve
        >>> round(float(curve.sigma[0]), 3), round(float(curve.sigma[-1]), 3)  # at delta 0 and 1
        (0.055, 0.052)
    """
    if not isinstance(fit.estimator, USPEstimator):
        raise InputError("Only a USP fit has a profile over delta. Pass the result of USP.fit.")
    return fit.estimator.searched(fit.data)[1]
