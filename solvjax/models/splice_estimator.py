"""Maximum likelihood for a body spliced to a tail. Given the threshold, the two and the tail's mass fit apart."""

import dataclasses
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy
from scipy import special

from solvjax.core.checks import Data
from solvjax.core.errors import InputError
from solvjax.core.record import Record
from solvjax.core.status import Status
from solvjax.core.text import figure
from solvjax.core.types import Numbers, Real
from solvjax.fitting import cautions, weighted
from solvjax.fitting.claims import Claims, ClaimsEstimator
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimate
from solvjax.fitting.likelihood import MaximumLikelihood
from solvjax.fitting.model import Model
from solvjax.fitting.scrutiny import Fitted
from solvjax.fitting.space import space_of
from solvjax.models.empirical import Empirical
from solvjax.models.tails import GeneralisedPareto, Hill
from solvjax.models.tails.diagnostics import LEAST_EXCESSES, usual_k
from solvjax.models.tails.excesses import ExcessLikelihood
from solvjax.numerics.arrays import namespace
from solvjax.numerics.padding import Padded

TAILS = "generalised_pareto", "pareto"
_LEAST_IN_BODY = 4


class _Window(Record):
    """The claims that are seen from any deductible up to a threshold."""

    deductible: Numbers | None
    threshold: Real

    def log_terms(self, model: Distribution, amounts: Array) -> Array:
        """Each amount's log-likelihood, given that it lies in the window."""
        at_floor = 0.0 if self.deductible is None else model.log_survival(jnp.asarray(self.deductible))
        at_threshold = model.log_survival(jnp.asarray(self.threshold))
        return model.log_density(amounts) - at_floor - jnp.log(-jnp.expm1(at_threshold - at_floor))

    def log_likelihood(self, model: Distribution, claims: Padded) -> Array:
        """The log-likelihood of the claims in the window."""
        terms = self.log_terms(model, jnp.minimum(claims.values, self.threshold))
        return claims.sum(jnp.where(claims.values <= self.threshold, terms, 0))


@dataclasses.dataclass(frozen=True)
class SpliceEstimator(ClaimsEstimator):
    """Without a ``body`` it keeps the observed claims, and their likelihood is left out.

    Without a ``threshold``, every sample gets its own: the next claim after the ``k`` largest that are not capped.
    """

    body: type[Model] | None
    tail: str
    threshold: float | None
    k: int | None
    steps: int = 40

    traced_fields = ("observation", "threshold", "k")

    def thorough(self) -> Self:
        return dataclasses.replace(self, steps=400)

    def _threshold_of(self, sample: Padded) -> Real:
        if self.threshold is not None:
            return self.threshold
        xp = namespace(sample.values)
        uncapped = sample.size.masked(xp.where(sample.values < self.observation.cap, sample.values, 0))
        return xp.sort(uncapped)[-1 - (usual_k(sample.size.count) if self.k is None else self.k)]

    def check(self, data: Data) -> np.ndarray:
        losses = super().check(data)
        uncapped = losses[losses < self.observation.cap]
        has_room = self.threshold is not None or (self.k or usual_k(len(losses))) < len(uncapped)
        threshold = self._threshold_of(Padded.whole(losses)) if has_room else 0.0
        distinct = np.unique(uncapped)
        if np.sum(distinct > threshold) < LEAST_EXCESSES or np.sum(distinct <= threshold) < _LEAST_IN_BODY:
            raise InputError(
                f"A splice needs {_LEAST_IN_BODY} distinct claims up to its threshold, {figure(threshold)}, and "
                f"{LEAST_EXCESSES} between that and any limit. Give another `threshold` or `k`, or more claims."
            )
        return losses

    def _fit_tail(self, sample: Padded, threshold: Real) -> Estimate:
        xp = namespace(sample.values)
        if self.tail == "generalised_pareto":
            excesses = ExcessLikelihood(GeneralisedPareto, self.observation, threshold, quick=False)  # type: ignore[arg-type]
            if isinstance(sample.values, np.ndarray):
                return excesses.solve(sample.values)
            return excesses.estimate(excesses.digest_padded(sample), None)
        spans = xp.log(xp.maximum(sample.values / threshold, 1))
        is_event = (spans > 0) & (sample.values < self.observation.cap)
        events = sample.sum(is_event)
        gamma = sample.sum(spans) / events
        value = -events * (xp.log(gamma * threshold) + 1) - sample.sum(is_event * spans)
        model = Hill.unchecked(threshold=threshold + 0 * gamma, tail_mass=sample.mean(spans > 0), gamma=gamma)
        return Estimate(model, value, xp.where(events > 1, Status.CONVERGED, Status.DEGENERATE))

    def _joined(self, body: Estimate, tail: Estimate, count: int | Array) -> Estimate:
        xp = namespace(tail.log_likelihood)
        mass = tail.model.tail_mass
        x_log_y = special.xlogy if xp is np else xlogy
        value = body.log_likelihood + tail.log_likelihood + count * (x_log_y(mass, mass) + x_log_y(1 - mass, 1 - mass))
        reported = self.observation.each_reported(body.model) if self.body else body.model
        return Estimate(
            self.family.unchecked(body=reported, tail=tail.model), value, xp.maximum(body.status, tail.status)
        )

    def estimate(self, digest: Claims, start: Distribution | None) -> Estimate:
        sample = digest.amounts
        threshold = self._threshold_of(sample)
        if self.body is None:
            observed = Empirical.unchecked(values=jnp.sort(sample.size.masked(sample.values, np.inf)))
            body = Estimate(observed, 0.0, jnp.array(Status.CONVERGED))
        else:
            search = MaximumLikelihood(self.body, self.observation, self.body.guess, self.steps)
            window = _Window(self.observation.deductible, threshold)
            body = search.estimate(Claims(sample, window), None)  # type: ignore[arg-type]
        return self._joined(body, self._fit_tail(sample, threshold), sample.size.count)

    def solve(self, data: np.ndarray) -> Estimate:
        sample = Padded.whole(data)
        threshold = float(self._threshold_of(sample))
        if self.body is None:
            body = Estimate(Empirical.padded(data), 0.0, np.array(Status.CONVERGED))
        else:
            below = data[data <= threshold]
            space = space_of(self.body.guess(below), np.log(below.min()))  # type: ignore[arg-type]
            body = weighted.fit_one(space, _Window(self.observation.deductible, threshold), below)
        return self._joined(body, self._fit_tail(sample, threshold), len(data))

    def reported(self, model: Distribution) -> Distribution:
        return model

    def true_model(self, truth: Distribution) -> Distribution:
        return self.observation.reported(truth)

    def regular(self, fit: Fitted) -> list[str]:
        return []

    def fitted_count(self, model: Distribution) -> int:
        return len(model.parameters) - 1  # the threshold is given, or set by a rule

    def review(self, fit: Fitted) -> tuple[Status, list[str]]:
        status, warnings = super().review(fit)
        capped = cautions.cap_warnings(fit.data, self.observation)
        heavy = cautions.heavy_tail_warnings("The tail index", float(fit.model.tail_index))
        return Status.TIED if capped else status, warnings + capped + heavy
