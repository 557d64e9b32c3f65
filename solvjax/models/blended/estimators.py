"""The search for the blended model's threshold, where all claims share any deductible and limit."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from solvjax.core.status import Status
from solvjax.core.types import Floats, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators import ranked
from solvjax.fitting.estimators.estimator import Estimate, Estimator
from solvjax.models.blended import splits
from solvjax.models.blended.rules import Thresholds, ThresholdSearch, search_status
from solvjax.models.blended.search import HARMLESS, Best, best_first, best_of_all, solve_allowed
from solvjax.models.blended.splits import Gaps
from solvjax.numerics.arrays import materialise
from solvjax.numerics.padding import Padded, Size


@dataclasses.dataclass(frozen=True)
class CommonTermsSearch(ThresholdSearch, ranked.RankedEstimator):
    """Each split takes constant time, from running sums of the ranked losses."""

    def footprint(self, size: int, scheme: str) -> int:
        return size + 2 * self.depth(Size(size)).capacity

    def _allowed(self, gaps: Gaps, whole: ranked.Sums, size: Size) -> Floats:
        return gaps.allowed(whole, self.min_distinct, self.depth(size).count)

    def _fit(self, each: splits.Splits, origin: Real) -> splits.Candidates:
        if (deductible := self.observation.deductible) is not None:
            return splits.truncated(each, jnp.where(deductible > 0, jnp.log(deductible) - origin, -1e3))
        return splits.exact(each) if self.method == "exact" else splits.pseudo(each)

    def _model(self, digest: ranked.Ranked, gap: Floats, end: Floats, fit: splits.Candidates) -> Distribution:
        """The model of the split at this end of this gap."""
        # The threshold belongs to the tail, so a body that ends at a loss needs the next float above it.
        loss = lax.stop_gradient(jnp.asarray(digest.values)).at[gap + end].get(mode="clip")
        threshold = jnp.where(end == 1, loss, jnp.nextafter(loss, jnp.inf))
        threshold = threshold if self.method == "exact" else jnp.exp(fit.cut + digest.origin)
        return self.family.unchecked(mu=fit.mu + digest.origin, sigma=fit.sigma, threshold=threshold, alpha=fit.alpha)

    def _best(self, digest: ranked.Ranked, gaps: Gaps, whole: ranked.Sums, allowed: Floats) -> Best:
        censored = self.censored(digest)
        solve = partial(self._fit, origin=digest.origin)
        if self.observation.deductible is not None or self.method == "pseudo":  # no quicker bound is known
            return best_of_all(gaps.splits(whole, censored).broadcast(), allowed, solve)

        def best_among(places: Array) -> Best:
            some, are_allowed = jax.tree.map(lambda part: materialise(part[:, places]), (gaps, allowed))
            return best_of_all(some.splits(whole, censored), are_allowed, solve, HARMLESS)

        rough = gaps.splits(whole, censored, rough=True)
        # Among few splits, tighter ceilings pay for themselves.
        ceilings = splits.rough_ceiling(splits.newton_step(rough)[0] if allowed.size <= 512 else rough)
        return best_first(jnp.maximum(*materialise(jnp.where(allowed, ceilings, -jnp.inf))), best_among)

    def _sum_of_logs(self, digest: ranked.Ranked, whole: ranked.Sums) -> Array:
        """The splits' likelihood is that of the log-losses, and each uncapped one adds its Jacobian."""
        capped = self.censored(digest) * (digest.logs[-1] + digest.origin)
        return jnp.asarray(whole.total + digest.size.count * digest.origin - capped)

    def estimate(self, digest: ranked.Ranked, start: Distribution | None) -> Estimate:
        digest = jax.tree.map(jnp.asarray, digest)
        gaps, whole = Gaps.of(digest)
        allowed = self._allowed(gaps, whole, digest.size)
        gap, end, best = self._best(digest, gaps, whole, allowed)
        bodies = ranked.Sums(*gaps.body).number
        is_open = allowed[0] | allowed[1]
        inside = (is_open & (bodies < bodies[gap])).any() & (is_open & (bodies > bodies[gap])).any()
        window_suffices = (digest.below.number == 0) | (
            whole.number - digest.below.number > self.depth(digest.size).count
        )
        status = jnp.where(window_suffices, search_status(best.value, inside), Status.NOT_CONVERGED)
        return Estimate(self._model(digest, gap, end, best), best.value - self._sum_of_logs(digest, whole), status)

    def differentiable(self, found: Estimate, sample: Padded) -> Estimate:
        if self.method == "pseudo":  # a closed form at each split
            return Estimator.differentiable(self, found, sample)
        return super().differentiable(found, sample)

    def _fits(self, digest: ranked.Ranked) -> Thresholds:
        gaps, whole = Gaps.of(digest)
        allowed = self._allowed(gaps, whole, digest.size)
        each = gaps.splits(whole, self.censored(digest)).broadcast()
        fits = solve_allowed(each, allowed, partial(self._fit, origin=digest.origin))
        ends, places = jnp.indices(allowed.shape).reshape(2, -1)
        value = fits.value - self._sum_of_logs(digest, whole)
        return Thresholds(self._model(digest, places, ends, fits), value, each.tail.ravel())
