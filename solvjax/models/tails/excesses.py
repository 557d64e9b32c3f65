"""Maximum likelihood for the generalised Pareto.

Given ``shape / scale``, the shape has a closed form, which leaves a search in one coordinate: the *place*
``log(1 + largest shape / scale)``, with the largest excess.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.checks import Data
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.text import figure
from solvjax.core.types import Floats
from solvjax.fitting import cautions
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimate
from solvjax.fitting.observation import Observation
from solvjax.fitting.scrutiny import Fitted
from solvjax.fitting.tail import Tail
from solvjax.models.tails.diagnostics import LEAST_EXCESSES
from solvjax.models.tails.threshold import ThresholdEstimator
from solvjax.numerics.arrays import materialise, namespace
from solvjax.numerics.newton import Limits, autodiff_of_one, minimise
from solvjax.numerics.padding import Padded, capacity_for
from solvjax.numerics.selection import tally
from solvjax.numerics.special import log1p, log1p_ratio

_LOWEST_PLACE, _HIGHEST_PLACE = -12.0, 60.0


class Excesses(NamedTuple):
    """Amounts over the threshold, how often each occurs, and how often short of a limit; of ``size`` losses."""

    amounts: Floats
    counts: Floats
    uncapped: Floats
    size: int | Array


class _Sorted(NamedTuple):
    """A data set's distinct excesses, whether each is short of a limit, and which of them each sorted row is."""

    amounts: Floats
    is_uncapped: Floats
    places: Floats


class _Point(NamedTuple):
    """The best fit at a place. ``value`` is minus its log-likelihood."""

    value: Floats
    scale: Floats
    shape: Floats


class _Profile(NamedTuple):
    """The excesses as shares of the largest."""

    shares: Floats
    counts: Floats
    uncapped: Floats
    largest: Floats

    @classmethod
    def of(cls, excesses: Excesses) -> "_Profile":
        xp = namespace(excesses.amounts)
        largest = xp.where(excesses.counts > 0, excesses.amounts, 0).max()
        return materialise(cls(xp.minimum(excesses.amounts / largest, 1), excesses.counts, excesses.uncapped, largest))

    def at(self, place: Floats) -> _Point:
        xp = namespace(self.shares)
        slope = xp.expm1(place)
        hazards = self.shares * log1p_ratio(slope * self.shares)
        events = self.uncapped.sum()
        scale = (self.counts * hazards).sum() / events
        value = events * (xp.log(scale * self.largest) + 1) + slope * (self.uncapped * hazards).sum()
        return _Point(value, scale * self.largest, slope * scale)

    def quickly_at(self, place: Array, has_limit: bool) -> _Point:
        """The same in half the time, but with derivatives that cancel away near place 0, the exponential."""
        slope = jnp.expm1(place)
        logs = log1p(slope * self.shares)
        events = self.uncapped.sum()
        total = (self.counts * logs).sum()
        scale = total / (events * slope) * self.largest
        value = events * (jnp.log(scale) + 1) + ((self.uncapped * logs).sum() if has_limit else total)
        return _Point(value, scale, total / events)

    def approach(self, place: Array) -> Array:
        """A place near the minimum if no loss is capped, by a few of Newton's steps in float32, which cost little."""
        shares, counts = materialise((self.shares.astype(np.float32), self.counts.astype(np.float32)))
        events = counts.sum()

        def advance(_: int, slope: Array) -> Array:
            inverse = materialise(1 / (1 + slope * shares))
            shape, kept, square = materialise(
                [(counts * part).sum() / events for part in (-materialise(jnp.log(inverse)), inverse, inverse**2)]
            )
            # The likelihood equation is (1 + shape) kept = 1. Over shape (1 - kept), it loses its false root at 0.
            misfit = (1 + shape) * kept - 1
            change = (1 - kept) * kept - (1 + shape) * (kept - square)
            change -= misfit * ((1 - kept) / shape + (kept - square) / (1 - kept))
            step = jnp.clip(slope * misfit / (jnp.abs(change) * (1 + slope)), -1, 1)
            return (1 + slope) * jnp.exp(step) - 1

        slope = lax.fori_loop(0, 4, advance, jnp.expm1(place).astype(np.float32))
        return jnp.where(jnp.abs(slope) > 0.03, jnp.log(1 + slope).astype(place.dtype), place)


def _best_dip(points: _Point) -> int:
    """The lowest local minimum with a shape above -1, or else the end towards which the values fall."""
    values = np.asarray(points.value)
    dips = np.append(False, (values[1:] <= values[:-1]) & (values[1:] <= np.append(values[2:], np.inf)))
    return int(np.where(dips & (points.shape > -1), values, np.inf).argmin())


@dataclasses.dataclass(frozen=True)
class ExcessLikelihood(ThresholdEstimator):
    """Its log-likelihood is that of the excesses.

    Below shape -1 the likelihood is unbounded. If it has no maximum above that, the fit is the uniform
    distribution, shape -1, with the status ``BOUNDARY``. The quick variant leaves to the thorough one what takes
    many steps, or lies very close to the exponential.
    """

    quick: bool = True

    def thorough(self) -> Self:
        return dataclasses.replace(self, quick=False)

    def check(self, data: Data) -> np.ndarray:
        losses = super().check(data)
        distinct = len(np.unique(losses[(losses > self.threshold) & (losses < self.observation.cap)]))
        if distinct < LEAST_EXCESSES:
            raise InputError(
                f"Only {distinct} distinct losses exceed the threshold of {figure(self.threshold)}, short of any "
                f"limit, and the generalised Pareto fit needs {LEAST_EXCESSES}. Lower the threshold, or raise k."
            )
        return losses

    def digest_padded(self, sample: Padded) -> Excesses:
        amounts = namespace(sample.values).maximum(sample.values - self.threshold, 0)
        counts = sample.size.masked(1.0 * (amounts > 0))
        return Excesses(amounts, counts, counts * (sample.values < self.observation.cap), sample.size.count)

    def prepare(self, data: np.ndarray) -> _Sorted:
        # A capped excess gets a minus sign here, to keep it apart from an uncapped one of the same amount.
        signed = np.maximum(data - self.threshold, 0) * np.where(data < self.observation.cap, 1, -1)
        signed = signed[np.argsort(data)]
        distinct = np.unique(signed[signed != 0])
        amounts = np.pad(distinct, (0, capacity_for(len(distinct) + 1) - len(distinct)))
        places = np.where(signed == 0, len(distinct), np.searchsorted(distinct, signed)).astype(np.int32)
        return _Sorted(np.abs(amounts), 1.0 * (amounts > 0), self.size_for(len(data)).pad(places).values)

    def prepared_rows(self, data: np.ndarray) -> np.ndarray:
        return np.argsort(np.argsort(data))

    def resample_padded(self, prepared: _Sorted, rows: Padded) -> Excesses:
        if rows.size.capacity <= prepared.amounts.size:  # then counting the repeats would shorten nothing

            def picked(part: Floats) -> Array:
                by_row = materialise(jnp.asarray(part)[prepared.places])
                return materialise(by_row.at[materialise(rows.values)].get(mode="promise_in_bounds"))

            amounts = picked(prepared.amounts)
            counts = rows.size.masked(1.0 * (amounts > 0))
            uncapped = counts if self.observation.limit is None else counts * picked(prepared.is_uncapped)
            return Excesses(amounts, counts, uncapped, rows.size.count)
        drawn = tally(Padded(jnp.asarray(prepared.places)[rows.values], rows.size), prepared.amounts.size)
        return Excesses(prepared.amounts, drawn * (prepared.amounts > 0), drawn * prepared.is_uncapped, rows.size.count)

    def estimate(self, digest: Excesses, start: Distribution | None) -> Estimate:
        profile = _Profile.of(digest)
        mean_excess = (digest.counts * digest.amounts).sum() / digest.counts.sum()
        first = jnp.log1p(0.3 * profile.largest / mean_excess)
        at: Callable[[Array], _Point] = profile.at
        if self.quick:
            at = functools.partial(profile.quickly_at, has_limit=self.observation.limit is not None)
        if self.quick and isinstance(start, self.family):
            slope = start.parameters["shape"] / start.parameters["scale"] * profile.largest
            first = jnp.where(jnp.abs(slope) > 0.01, jnp.log1p(jnp.maximum(slope, -0.9)), first)
        if self.quick and self.observation.limit is None:
            first = profile.approach(first)
        limits = Limits(_LOWEST_PLACE, _HIGHEST_PLACE, max_steps=40)
        limits = limits._replace(max_steps=20, tolerance=1e-6) if self.quick else limits
        [place], _, status = minimise(autodiff_of_one(lambda place: jnp.asarray(at(place).value)), first[None], limits)
        converged = status != Status.NOT_CONVERGED
        if self.quick:
            converged &= jnp.abs(place) > jnp.finfo(place.dtype).eps ** (1 / 3)
        return self._conclude(profile, digest.size, place, at(place), converged)

    def solve(self, data: np.ndarray) -> Estimate:
        # One fit in NumPy, by ever finer grids around the best dip, spares a compilation.
        every = self.digest_padded(Padded.whole(data))
        above = every.counts > 0
        profile = _Profile.of(Excesses(every.amounts[above], every.counts[above], every.uncapped[above], len(data)))

        def along(places: np.ndarray) -> _Point:
            return _Point(*np.transpose([profile.at(place) for place in places]))

        places = np.linspace(_LOWEST_PLACE, _HIGHEST_PLACE, 289)
        place = places[_best_dip(along(places))]
        for _ in range(11):
            step = places[1] - places[0]
            places = np.clip(place + step * np.linspace(-1, 1, 9), _LOWEST_PLACE, _HIGHEST_PLACE)
            points = along(places)
            place = places[np.where(points.shape > -1, points.value, np.inf).argmin()]
        return self._conclude(profile, len(data), place, profile.at(place), np.array(True))

    def _conclude(
        self, profile: _Profile, size: int | Array, place: Floats, point: _Point, converged: Floats
    ) -> Estimate:
        """The fit at a place, or the uniform one if the shape there is -1 or less."""
        xp = namespace(profile.shares)
        total = profile.counts.sum()
        events = profile.uncapped.sum()
        width = profile.largest * total / events
        uniform_value = events * xp.log(width) - (total - events) * xp.log(xp.maximum(1 - events / total, 1e-30))
        is_uniform = (point.shape <= -1) | (place <= _LOWEST_PLACE)
        pairs = zip((uniform_value, width, -1.0), point, strict=True)
        value, scale, shape = (xp.where(is_uniform, *pair) for pair in pairs)

        status = xp.where(converged & (place < _HIGHEST_PLACE), Status.CONVERGED, Status.NOT_CONVERGED)
        status = xp.where(is_uniform, Status.BOUNDARY, status)
        status = xp.where((profile.uncapped > 0).sum() >= 3, status, Status.DEGENERATE)
        threshold = xp.full_like(value, self.threshold)
        model = self.family.unchecked(threshold=threshold, scale=scale, shape=shape, tail_mass=total / size)
        return Estimate(model, -value, status)

    def log_likelihood_padded(self, model: Distribution, sample: Padded) -> Array:
        assert isinstance(model, Tail)
        above = sample.values > self.threshold
        # A limit beyond the fitted range caps nothing, but would spoil the gradient.
        limit = jnp.where(sample.values >= self.observation.cap, sample.values, jnp.inf)
        terms = Observation(limit=limit).log_terms(model.above, jnp.where(above, sample.values, self.threshold))
        return sample.sum(jnp.where(above, terms, 0))

    def regular(self, fit: Fitted) -> list[str]:
        return ["scale", "shape"] if fit.model.parameters["shape"] > -0.5 else []

    def review(self, fit: Fitted) -> tuple[Status, list[str]]:
        tied = cautions.cap_warnings(fit.data, self.observation)
        if fit.status == Status.BOUNDARY:
            ends = "The likelihood has no maximum with a shape above -1: the excesses look bounded. The fit is uniform."
            return fit.status, [*tied, ends]
        heavy = cautions.heavy_tail_warnings("1/shape", float(fit.model.tail_index))
        return Status.TIED if tied else fit.status, tied + heavy
