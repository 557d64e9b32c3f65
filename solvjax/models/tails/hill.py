"""A Pareto tail through the k largest losses: Hill's index and Weissman's quantile."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from solvjax.core.checks import whole
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.text import figure
from solvjax.fitting import ranked
from solvjax.fitting.estimator import Estimate, Estimator
from solvjax.fitting.fit import Fit, fit_once
from solvjax.fitting.losses import LossModel, heavy_tail_warnings, log_of_loss
from solvjax.fitting.model import parameter, with_options
from solvjax.models.tails.diagnostics import LEAST_EXCESSES, tail_diagnostics
from solvjax.numerics.arrays import materialise, namespace
from solvjax.numerics.selection import prefix_sum
from solvjax.numerics.special import expm1_ratio, log
from solvjax.runtime.compiling import at_level, method


class Hill(LossModel):
    """Losses that exceed ``x`` with probability ``tail_mass (x / threshold)^(-1 / gamma)``.

    A fit speaks only for losses above the threshold. Below it the same Pareto continues, so that the
    model can be drawn from: ``Hill(1, 1, gamma)`` is the standard one.
    """

    threshold: Any = parameter(above=0)
    tail_mass: Any = parameter(above=0, maximum=1)
    gamma: Any = parameter(above=0)

    @property
    def tail_index(self) -> Any:
        """The order from which moments are infinite."""
        return 1 / self.gamma

    def _log_least(self) -> Array:
        return jnp.log(self.threshold) + self.gamma * jnp.log(self.tail_mass)

    def _log_survival(self, x: ArrayLike) -> Array:
        outside, log_x = log_of_loss(x)
        return jnp.where(outside, jnp.inf, (self._log_least() - log_x) / self.gamma)

    @method
    def survival(self, x: ArrayLike) -> Array:
        """Probability of a loss above ``x``."""
        return jnp.exp(jnp.minimum(self._log_survival(x), 0))

    @method
    def log_density(self, x: ArrayLike) -> Array:
        """Log of the density."""
        beyond = self._log_survival(x)
        return jnp.where(beyond > 0, -jnp.inf, beyond - jnp.log(self.gamma) - log_of_loss(x)[1])

    @at_level
    def quantile(self, level: Array) -> Array:
        """Weissman's quantile.

        >>> round(float(Hill(threshold=10.0, tail_mass=0.05, gamma=0.5).quantile(0.995)), 3)
        31.623
        """
        return jnp.exp(self._log_least() - self.gamma * jnp.log1p(-level))

    @at_level
    def tvar(self, level: Array) -> Array:
        """Mean of the losses above the quantile; infinite when ``gamma`` is 1 or more."""
        return self.quantile(level) / jnp.maximum(1 - self.gamma, 0)

    @method
    def mean(self) -> Array:
        """Mean of the whole Pareto, which is no estimate of the data's; infinite when ``gamma`` is 1 or more."""
        return jnp.exp(self._log_least()) / jnp.maximum(1 - self.gamma, 0)

    @method
    def limited_mean(self, x: ArrayLike) -> Array:
        """Mean of the losses, each capped at ``x``."""
        least = jnp.exp(self._log_least())
        span = -self.gamma * jnp.minimum(self._log_survival(x), 0)
        return jnp.minimum(x, least) + least * span * expm1_ratio((1 - 1 / self.gamma) * span)

    def log_draw(self, survival: Array) -> Array:
        return materialise(self._log_least()) - self.gamma * log(survival)

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """Hill's estimator on the ``k`` largest losses, with any ``deductible`` and ``limit``."""

        def build(k: int | None = None, deductible: float | None = None, limit: float | None = None) -> Estimator:
            if k is None:
                raise InputError(
                    "Hill's estimator needs k, the number of losses in the tail. Pass it, for example k=20."
                )
            return HillEstimator(whole(k, "k", 2), deductible=deductible, limit=limit)

        return with_options(build, cls, options)

    @classmethod
    def fit(cls, data: Any, k: int | None = None, **options: Any) -> Fit:
        """Fit the ``k`` largest losses; by default k is automatic, and a bootstrap then keeps it."""
        k = tail_diagnostics(data, limit=options.get("limit")).chosen_k if k is None else k
        return fit_once(cls.estimator(k=k, **options), data)


@dataclasses.dataclass(frozen=True)
class HillEstimator(ranked.RankedEstimator):
    """The mean log-excess of the k largest losses over the next. The likelihood is theirs, given the next."""

    k: int

    def depth(self, size: int) -> int:
        return self.k

    def footprint(self, size: int, scheme: str) -> int:
        return 2 * self.k + 32 if scheme == "parametric" else size

    def reported(self, model: Any) -> Any:
        # A fitted tail is that of the reported claims already.
        return model if isinstance(model, Hill) else super().reported(model)

    def check_size(self, truth: Any, size: int | None) -> int:
        size = super().check_size(truth, size)
        if self.k >= size:
            raise InputError(
                f"k is {self.k:,}, but must be from 2 to {size - 1:,}, one less than the number of losses."
            )
        return size

    def check(self, data: Any) -> np.ndarray:
        losses = super().check(data)
        top = np.sort(losses)[-1 - self.k : self.check_size(None, len(losses))]
        if top[0] == top[-1]:
            raise InputError(
                f"The {self.k + 1:,} largest losses are all {figure(top[0])}, so they show no tail. Raise k."
            )
        if np.sum(top >= self.cap) >= self.k:
            raise InputError(f"All the {self.k:,} largest losses are at the limit, so they show no tail. Raise k.")
        return losses

    def solve(self, data: np.ndarray) -> Estimate:
        return self.estimate(next(ranked.windows(data, len(data))), None)

    def estimate(self, digest: ranked.Ranked, start: Any) -> Estimate:
        xp = namespace(digest.logs)
        running = prefix_sum(digest.counts)
        above = running[-1] - running
        is_next = (above <= self.k) & (self.k < above + digest.counts)
        cut, threshold = (xp.where(is_next, part, 0).sum() for part in (digest.logs, digest.values))
        in_tail = xp.clip(self.k - above, 0, digest.counts)
        total = (in_tail * (digest.logs - cut)).sum()
        events = self.k - self.censored(digest)
        fine = (total > 0) & (events > 0)
        gamma = xp.where(fine, total, 1) / xp.maximum(events, 1)
        capped = (self.k - events) * (digest.logs[-1] - cut)
        value = -events * (log(gamma) + 1 + cut + digest.origin) - (total - capped)
        status = xp.where(
            running[-1] > self.k, xp.where(fine, Status.CONVERGED, Status.DEGENERATE), Status.NOT_CONVERGED
        )
        model = Hill.unchecked(threshold=threshold, tail_mass=xp.full_like(gamma, self.k / digest.size), gamma=gamma)
        return Estimate(model, value, status)

    def log_likelihood(self, model: Any, data: Array) -> Array:
        top = jnp.maximum(jnp.sort(data)[-self.k :], model.threshold)
        excess = jnp.log(top / model.threshold)
        return jnp.sum(jnp.where(top < self.cap, -jnp.log(model.gamma * top), 0) - excess / model.gamma)

    def regular(self, fit: Fit) -> list[str]:
        return ["gamma"]

    def review(self, fit: Fit) -> tuple[Status, list[str]]:
        top = np.sort(fit.data)[-1 - self.k :]
        tied = []
        if ties := int(np.sum(top[1:] == top[0])):
            tied.append(
                f"{ties:,} of the {self.k:,} largest losses tie with the threshold, {figure(top[0])}, and count as "
                f"excesses of zero, which lowers gamma. k = {self.k - ties:,} avoids that."
            )
        tied += self.cap_warnings(fit.data)
        few = [f"k is only {self.k}, so gamma is very uncertain."] if self.k < LEAST_EXCESSES else []
        return Status.TIED if tied else fit.status, tied + few + heavy_tail_warnings("1/gamma", 1 / fit.model.gamma)
