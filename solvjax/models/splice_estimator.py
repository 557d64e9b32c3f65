"""Maximum likelihood for a body spliced to a tail. Given the threshold, the two and the tail's mass fit apart."""

import dataclasses
from typing import Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from solvjax.core.checks import Data
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.text import figure
from solvjax.core.types import PyTree, Real
from solvjax.fitting import cautions
from solvjax.fitting.claims import Claims, ClaimsEstimator
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimate
from solvjax.fitting.likelihood import maximise
from solvjax.fitting.model import Model
from solvjax.fitting.observation import Likelihood
from solvjax.fitting.reduction import Reduced
from solvjax.fitting.scrutiny import Fitted
from solvjax.fitting.space import Space, space_of
from solvjax.fitting.truncated import Truncated
from solvjax.models.empirical import Empirical
from solvjax.models.tails import GeneralisedPareto, Hill
from solvjax.models.tails.diagnostics import LEAST_EXCESSES, usual_k
from solvjax.models.tails.excesses import ExcessLikelihood
from solvjax.numerics.padding import Padded

TAILS = "generalised_pareto", "pareto"
_LEAST_IN_BODY = 4


def _fitted_body(splice: PyTree) -> Distribution:
    """A splice's body, before any deductible."""
    return cast(Distribution, splice.body.model if isinstance(splice.body, Truncated) else splice.body)


def _space_below(body: Distribution, below: Reduced) -> Space:
    return space_of(body, jnp.log(below.least))


@dataclasses.dataclass(frozen=True)
class SpliceEstimator(ClaimsEstimator):
    """Without a ``body`` it keeps the observed claims, and their likelihood is left out.

    Without a ``threshold``, every sample gets its own: the next claim after the ``k`` largest that are not capped.
    """

    body: type[Model] | None
    tail: str
    threshold: float | None
    k: int | None
    quick: bool = True

    traced_fields = ("observation", "threshold", "k")

    def thorough(self) -> Self:
        return dataclasses.replace(self, quick=False)

    def _threshold_of(self, sample: Padded) -> Real:
        if self.threshold is not None:
            return self.threshold
        uncapped = sample.mapped(jnp.where(sample.values < self.observation.cap, sample.values, 0))
        return uncapped.descending(usual_k(sample.count) if self.k is None else self.k)

    def check(self, data: Data) -> np.ndarray:
        losses = super().check(data)
        uncapped = losses[losses < self.observation.cap]
        k = self.k or usual_k(len(losses))
        threshold = self.threshold or (np.sort(uncapped)[-1 - k] if k < len(uncapped) else 0.0)
        distinct = np.unique(uncapped)
        if np.sum(distinct > threshold) < LEAST_EXCESSES or np.sum(distinct <= threshold) < _LEAST_IN_BODY:
            raise InputError(
                f"A splice needs {_LEAST_IN_BODY} distinct claims up to its threshold, {figure(threshold)}, and "
                f"{LEAST_EXCESSES} between that and any limit. Give another `threshold` or `k`, or more claims."
            )
        return losses

    def _excesses(self, threshold: Real) -> ExcessLikelihood:
        return ExcessLikelihood(GeneralisedPareto, self.observation, threshold, self.quick)  # type: ignore[arg-type]

    def _pareto(self, sample: Padded, threshold: Real) -> Estimate:
        spans = jnp.log(jnp.where(sample.values > threshold, sample.values / threshold, 1))
        is_event = (spans > 0) & (sample.values < self.observation.cap)
        events = sample.sum(is_event)
        gamma = sample.sum(spans) / events
        value = -events * (jnp.log(gamma * threshold) + 1) - sample.sum(is_event * spans)
        model = Hill.unchecked(threshold=threshold + 0 * gamma, tail_mass=sample.mean(spans > 0), gamma=gamma)
        return Estimate(model, value, jnp.where(events > 1, Status.CONVERGED, Status.DEGENERATE))

    def _observed(self, sample: Padded) -> Estimate:
        if sample.weights is not None:
            raise InputError("An observed body takes no weights. Give `fit` whole numbers, or fit a model's body.")
        observed = Empirical.unchecked(values=jnp.sort(sample.size.masked(sample.values, np.inf)))
        return Estimate(observed, 0.0, jnp.array(Status.CONVERGED))

    def _below(self, sample: Padded, threshold: Real) -> Reduced:
        """The exact likelihood of the claims up to the threshold, given that they lie there."""
        is_below = sample.values <= threshold
        below = sample.only(is_below).mapped(jnp.where(is_below, sample.values, threshold))
        likelihood = Likelihood(below, None, jnp.array([self.observation.floor, threshold]))
        typical = below.descending(below.count * (np.arange(32) + 0.5) / 32)
        return Reduced.exactly(likelihood)._replace(typical=typical)

    def _fit_body(self, body: type[Model], sample: Padded, threshold: Real, start: Distribution | None) -> Estimate:
        below = self._below(sample, threshold)
        origin = _fitted_body(start) if isinstance(start, self.family) else None
        space = _space_below(origin if isinstance(origin, body) else body.guess(jnp.asarray(below.typical)), below)
        return maximise(space, below.likelihood, 40 if self.quick else 400)

    def _joined(self, body: Estimate, tail: Estimate, count: int | Array) -> Estimate:
        mass = tail.model.tail_mass
        value = body.log_likelihood + tail.log_likelihood + count * (xlogy(mass, mass) + xlogy(1 - mass, 1 - mass))
        reported = self.observation.each_reported(body.model) if self.body else body.model
        return Estimate(
            self.family.unchecked(body=reported, tail=tail.model), value, jnp.maximum(body.status, tail.status)
        )

    def estimate(self, digest: Claims, start: Distribution | None) -> Estimate:
        sample = digest.amounts
        threshold = self._threshold_of(sample)
        body = self._observed(sample) if self.body is None else self._fit_body(self.body, sample, threshold, start)
        if self.tail == "pareto":
            return self._joined(body, self._pareto(sample, threshold), sample.count)
        excesses = self._excesses(threshold)
        return self._joined(body, excesses.estimate(excesses.digest_padded(sample), None), sample.count)

    def differentiable(self, found: Estimate, sample: Padded) -> Estimate:
        threshold = self._threshold_of(sample)
        if self.body is None:
            body = self._observed(sample)
        else:
            below = self._below(sample, threshold)
            body = _space_below(_fitted_body(found.model), below).differentiable(below.likelihood.log_at, found.status)
        if self.tail == "pareto":
            return self._joined(body, self._pareto(sample, threshold), sample.count)
        tail = self._excesses(threshold).differentiable(found._replace(model=found.model.tail), sample)
        return self._joined(body, tail, sample.count)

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
