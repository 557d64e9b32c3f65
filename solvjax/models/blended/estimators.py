"""The search for the blended model's threshold, where all claims share any deductible and limit."""

import dataclasses
import operator
from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.status import Status
from solvjax.core.types import Floats, Real
from solvjax.fitting import ranked
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimate
from solvjax.models.blended import splits
from solvjax.models.blended.rules import Thresholds, ThresholdSearch, search_status
from solvjax.models.blended.search import HARMLESS, Best, best_first, best_of_all
from solvjax.models.blended.splits import Gaps
from solvjax.numerics.arrays import materialise, namespace
from solvjax.numerics.padding import Size
from solvjax.numerics.selection import first_maximum


@dataclasses.dataclass(frozen=True)
class CommonTermsSearch(ThresholdSearch, ranked.RankedEstimator):
    """Each split takes constant time, from running sums of the ranked losses."""

    def footprint(self, size: int, scheme: str) -> int:
        return size + 2 * self.depth(Size(size)).capacity

    def _allowed(self, gaps: Gaps, whole: ranked.Sums, size: Size) -> Floats:
        return gaps.allowed(whole, self.min_distinct, self.depth(size).count)

    def _fit(self, each: splits.Splits, origin: Real) -> splits.Candidates:
        if (deductible := self.observation.deductible) is not None:
            return splits.truncated(each, namespace(each.cut).log(deductible) - origin)
        return splits.exact(each) if self.method == "exact" else splits.pseudo(each)

    def _ceiling(self, each: splits.Splits, allowed: Floats) -> Floats:
        """A bound on the log-likelihood at each split, which is minus infinity where that is not allowed."""
        if self.observation.deductible is not None:  # no bound is known, so every split is solved
            return namespace(allowed).where(allowed, np.inf, -np.inf)
        ceiling = splits.ceiling(each) if self.method == "exact" else splits.pseudo(each).value
        return namespace(ceiling).where(allowed, ceiling, -np.inf)

    def _model(self, digest: ranked.Ranked, gap: Floats, end: Floats, fit: splits.Candidates) -> Distribution:
        """The model of the split at this end of this gap."""
        xp = namespace(digest.logs)
        # The threshold belongs to the tail, so a body that ends at a loss needs the next float above it.
        loss = digest.values[gap + end]
        threshold = xp.where(end == 1, loss, xp.nextafter(loss, xp.inf))
        threshold = threshold if self.method == "exact" else xp.exp(fit.cut + digest.origin)
        return self.family.unchecked(mu=fit.mu + digest.origin, sigma=fit.sigma, threshold=threshold, alpha=fit.alpha)

    def _best(self, digest: ranked.Ranked, gaps: Gaps, whole: ranked.Sums, allowed: Floats) -> Best:
        censored = self.censored(digest)
        solve = partial(self._fit, origin=digest.origin)
        if self.observation.deductible is not None:
            each = gaps.splits(whole, censored).broadcast()
            first_allowed = first_maximum(allowed.ravel())
            return best_of_all(each, allowed, solve, jax.tree.map(lambda part: part.ravel()[first_allowed], each))

        def best_among(places: Array) -> Best:
            some, are_allowed = jax.tree.map(lambda part: materialise(part[:, places]), (gaps, allowed))
            return best_of_all(some.splits(whole, censored), are_allowed, solve, HARMLESS)

        if self.method == "pseudo":
            ceilings = splits.pseudo(gaps.splits(whole, censored)).value
        else:
            rough = gaps.splits(whole, censored, rough=True)
            # Among few splits, tighter ceilings pay for themselves.
            ceilings = splits.rough_ceiling(splits.newton_step(rough)[0] if allowed.size <= 512 else rough)
        return best_first(jnp.maximum(*materialise(jnp.where(allowed, ceilings, -jnp.inf))), best_among)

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
        # The splits' likelihood is that of the log-losses, and each uncapped one adds its Jacobian.
        sum_of_logs = whole.total + digest.size.count * digest.origin
        capped_logs = 0 if self.observation.limit is None else self.censored(digest) * jnp.log(self.observation.limit)
        return Estimate(self._model(digest, gap, end, best), best.value - (sum_of_logs - capped_logs), status)

    def _splits(self, window: ranked.Ranked, censored: Real) -> tuple[splits.Splits, Floats]:
        """Every split of a window in NumPy, and whether it is allowed."""
        gaps, whole = Gaps.of(window)
        return gaps.splits(whole, censored), self._allowed(gaps, whole, window.size)

    def _candidates(self, losses: np.ndarray, prune: bool) -> Iterator[tuple[Thresholds, Floats]]:
        """In NumPy, for each window: the fits at its splits, and the tail lengths of all that are allowed.

        With ``prune``, splits are left out that cannot beat one already solved.
        """
        is_capped = losses >= self.observation.cap
        censored = is_capped.sum()
        sum_of_logs = np.log(losses[~is_capped]).sum()
        windows = list(ranked.windows(losses))
        best = -np.inf
        with np.errstate(divide="ignore", invalid="ignore"):  # the splits that are not allowed
            tops = [self._ceiling(*self._splits(window, censored)).max() for window in windows]
        for number in np.argsort(tops)[::-1]:
            window = windows[number]
            with np.errstate(divide="ignore", invalid="ignore"):
                each, allowed = self._splits(window, censored)
                needed: Floats = np.zeros_like(allowed)
                if tops[number] >= best:
                    needed = allowed & (self._ceiling(each, allowed) >= best)
                each = each.broadcast()
                fits = self._fit(jax.tree.map(operator.itemgetter(needed), each), window.origin)
            if prune:
                best = max(best, float(fits.value.max(initial=-np.inf)))
            ends, gaps = np.nonzero(needed)
            models = self._model(window, gaps, ends, fits)
            yield Thresholds(models, fits.value - sum_of_logs, each.tail[needed]), each.tail[allowed]

    def every_threshold(self, losses: np.ndarray) -> Iterator[Thresholds]:
        return (fits for fits, _ in self._candidates(losses, prune=False))

    def solve(self, data: np.ndarray) -> Estimate:
        # One fit in NumPy takes milliseconds, where compiling for its size would take seconds.
        leaders, lengths = [], []
        for fits, allowed in self._candidates(data, prune=True):
            lengths += [allowed.min(), allowed.max()] if allowed.size else []
            if fits.log_likelihood.size:
                leaders.append(jax.tree.map(operator.itemgetter(fits.log_likelihood.argmax()), fits))
        if not leaders:
            return Estimate(None, -np.inf, np.array(Status.DEGENERATE))
        # A split that could not be solved is NaN, which argmax picks, so that the search fails openly.
        model, value, tail = leaders[np.argmax([leader.log_likelihood for leader in leaders])]
        return Estimate(model, value, search_status(value, min(lengths) < tail < max(lengths)))
