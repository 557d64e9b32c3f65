"""The search for the blended model's threshold."""

import dataclasses
import math
import operator
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from solvjax.core.checks import choice, whole
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.text import figure, percent
from solvjax.fitting import ranked
from solvjax.fitting.estimator import Estimate
from solvjax.fitting.fit import Fit
from solvjax.fitting.losses import heavy_tail_warnings
from solvjax.models.blended import splits
from solvjax.models.blended.search import best_first, best_of_all
from solvjax.numerics.arrays import materialise, namespace


def _status(value: Any, inside: Any) -> Any:
    where = namespace(value).where
    found = where(inside, Status.CONVERGED, Status.BOUNDARY)
    return where(value > -np.inf, found, where(value == -np.inf, Status.DEGENERATE, Status.NOT_CONVERGED))


@dataclasses.dataclass(frozen=True)
class BlendedEstimator(ranked.RankedEstimator):
    """Tries both ends of every gap between neighbouring distinct losses."""

    model: Any
    max_tail_share: float
    min_distinct: int
    method: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method == "pseudo" and (self.deductible or self.limit):
            raise InputError("The pseudo-likelihood knows no deductible or limit. Use the exact method.")
        if not 0 < self.max_tail_share <= 1:
            raise InputError(f"max_tail_share is {self.max_tail_share}, but must be above 0 and at most 1, as 0.05 is.")
        whole(self.min_distinct, "min_distinct", 2)
        choice(self.method, "method", ("exact", "pseudo"))

    def depth(self, size: int) -> int:
        return int(self.max_tail_share * size + 1e-9)

    def footprint(self, size: int, scheme: str) -> int:
        return size + 2 * self.depth(size)

    def check(self, data: Any) -> np.ndarray:
        losses = super().check(data)
        counts = np.unique(losses, return_counts=True)[1]
        if len(counts) < 2 * self.min_distinct:
            raise InputError(
                f"The losses have {len(counts)} distinct values, but the blended model needs {self.min_distinct} on "
                "each side of its threshold. Supply more losses or unrounded amounts, or lower min_distinct."
            )
        self._check_room(int(counts[-self.min_distinct :].sum()), len(losses))
        return losses

    def check_size(self, truth: Any, size: int | None) -> int:
        size = whole(super().check_size(truth, size), "size", 2 * self.min_distinct)
        self._check_room(self.min_distinct, size)
        return size

    def _check_room(self, shortest_tail: int, size: int) -> None:
        if shortest_tail > self.depth(size):
            raise InputError(
                f"A tail of at most {percent(self.max_tail_share)} of {size:,} losses cannot hold {self.min_distinct} "
                f"distinct values. Raise max_tail_share to {math.ceil(1e4 * shortest_tail / size) / 1e4} or more, "
                "or lower min_distinct."
            )

    def _splits(self, digest: ranked.Ranked, censored: Any) -> tuple[splits.Splits, Any]:
        """Every split, and whether it is allowed."""
        longest = self.depth(digest.size)
        where, in_body, in_tail = splits.all_splits(digest, longest, censored)
        allowed = (digest.counts > 0) & (in_body >= self.min_distinct) & (in_tail >= self.min_distinct)
        allowed &= (where.tail <= longest) & (where.variance > 0) & (where.tail_total > where.tail * where.cut)
        return where, materialise(allowed)

    def _fit(self, where: splits.Splits, origin: Any) -> splits.Candidates:
        if self.deductible is not None:
            return splits.truncated(where, math.log(self.deductible) - origin)
        return splits.exact(where) if self.method == "exact" else splits.pseudo(where)

    def _ceiling(self, where: splits.Splits, allowed: Any) -> Any:
        if self.deductible is not None:  # no bound is known, so every split is solved
            return namespace(allowed).where(allowed, np.inf, -np.inf)
        ceiling = splits.ceiling(where) if self.method == "exact" else splits.pseudo(where).value
        return namespace(ceiling).where(allowed, ceiling, -np.inf)

    def _log_limit(self) -> float:
        return 0.0 if self.limit is None else math.log(self.limit)

    def _model(self, digest: ranked.Ranked, index: Any, fit: splits.Candidates) -> Any:
        """The model of the split at ``index`` of the flattened rows."""
        xp = namespace(digest.logs)
        width = digest.values.size
        # The threshold belongs to the tail, so a body that ends at a loss needs the next float above it.
        loss = digest.values[index % width]
        threshold = xp.where(index < width, loss, xp.nextafter(loss, xp.inf))
        threshold = threshold if self.method == "exact" else xp.exp(fit.cut + digest.origin)
        return self.model.unchecked(mu=fit.mu + digest.origin, sigma=fit.sigma, threshold=threshold, alpha=fit.alpha)

    def estimate(self, digest: ranked.Ranked, start: Any) -> Estimate:
        censored = self.censored(digest)
        solve = partial(self._fit, origin=digest.origin)
        where, allowed = self._splits(digest, censored)
        if allowed.size <= 512 and self.method == "exact":
            where = splits.newton_step(where)[0]  # among so few, tighter ceilings pay for themselves
        if self.deductible is None:
            index, best = best_first(where, self._ceiling(where, allowed), solve)
        else:
            index, best = best_of_all(where, allowed, solve)
        tail = where.tail.ravel()[index]
        inside = (allowed & (where.tail < tail)).any() & (allowed & (where.tail > tail)).any()
        window_suffices = (digest.below[1] == 0) | (where.tail[0, 0] > self.depth(digest.size))
        log_total = where.body[1, -1] * where.mean[1, -1] + digest.size * digest.origin - censored * self._log_limit()
        status = jnp.where(window_suffices, _status(best.value, inside), Status.NOT_CONVERGED)
        return Estimate(self._model(digest, index, best), best.value - log_total, status)

    def candidates(self, losses: np.ndarray, prune: bool) -> Iterator[tuple[Any, np.ndarray, np.ndarray, np.ndarray]]:
        """In NumPy, by window: the splits' models, log-likelihoods and tail lengths, and all allowed lengths.

        With ``prune``, splits are left out that cannot beat one already solved.
        """
        log_total = np.log(losses[losses < self.cap]).sum()
        floor = -np.inf
        censored = np.sum(losses >= self.cap)
        windows = list(ranked.windows(losses))
        with np.errstate(divide="ignore", invalid="ignore"):  # the splits that are not allowed
            tops = [self._ceiling(*self._splits(window, censored)).max() for window in windows]
        for number in np.argsort(tops)[::-1]:
            with np.errstate(divide="ignore", invalid="ignore"):
                where, allowed = self._splits(windows[number], censored)
                needed = (
                    allowed & (self._ceiling(where, allowed) >= floor) if tops[number] >= floor else allowed & False
                )
                fits = self._fit(jax.tree.map(lambda part, needed=needed: part[needed], where), windows[number].origin)
            if prune:
                floor = max(floor, fits.value.max(initial=-np.inf))
            models = self._model(windows[number], np.flatnonzero(needed), fits)
            yield models, fits.value - log_total, where.tail[needed], where.tail[allowed]

    def solve(self, data: np.ndarray) -> Estimate:
        # One fit in NumPy takes milliseconds, where compiling for its size would take seconds.
        model = None
        value = -np.inf
        tail = 0
        shortest = np.inf
        longest = 0
        for models, values, tails, allowed in self.candidates(data, prune=True):
            shortest = allowed.min(initial=shortest)
            longest = allowed.max(initial=longest)
            if values.size and not values.max() <= value and not np.isnan(value):
                index = values.argmax()
                model, value, tail = jax.tree.map(operator.itemgetter(index), (models, values, tails))
        return Estimate(model, value, _status(np.float64(value), shortest < tail < longest))

    def regular(self, fit: Fit) -> list[str]:
        return ["mu", "sigma", "alpha"] if self.method == "exact" and fit.status == Status.CONVERGED else []

    def review(self, fit: Fit) -> tuple[Status, list[str]]:
        model = fit.model
        share = float(np.mean(fit.data >= fit.model.threshold))
        warnings = self.tie_warnings(fit.data)
        hidden = self.hidden_body(model)
        status = Status.TIED if warnings and fit.status == Status.CONVERGED else fit.status
        status = Status.UNIDENTIFIED if hidden else status
        warnings = warnings + hidden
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
        warnings += heavy_tail_warnings("alpha", model.alpha)
        if model.alpha > 2 and model.alpha * model.sigma > 25 and not hidden:
            warnings.append(
                f"alpha is {figure(model.alpha, 3)}: the fitted tail is far lighter than the body's, almost a cap. "
                "Check whether the largest losses are limited."
            )
        if self.method == "pseudo":
            warnings.append("The pseudo-likelihood ignores censoring, and stays biased however large the sample.")
        return status, warnings
