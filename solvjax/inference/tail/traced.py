"""The tail's posterior for claims that are traced: what stands in for the checks and the sizes of a single call."""

import dataclasses
import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import positive, whole
from solvjax.core.errors import InputError
from solvjax.core.text import percent
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.observation import Observation
from solvjax.inference.tail.curves import Curves, draw_curves
from solvjax.inference.tail.draws import PresetGenerator
from solvjax.inference.tail.ordering import LEAST_CLAIMS, LEAST_DISTINCT, Ordering
from solvjax.inference.tail.prior import NO_PRIOR, TailPrior
from solvjax.models.tails.diagnostics import LEAST_EXCESSES, usual_k
from solvjax.models.treaties import Share, Sharing
from solvjax.numerics.order_statistics import in_ascending_order

_MOST_FEES = 4
"""In the tail of one sample. One with more counts as failed."""


@dataclasses.dataclass(frozen=True)
class TracedTail:
    """The options of ``tail_quantile``, which are part of the compiled code. ``prior`` holds a prior's fields."""

    deductible: float | None
    limit: float | None
    max_claim: float | None
    k: int | None
    prior: tuple[float, ...]

    @classmethod
    def of(
        cls,
        deductible: float | None,
        limit: float | None,
        max_claim: float | None,
        k: int | None,
        prior: TailPrior | None,
    ) -> Self:
        """From the options, checked."""
        Observation.common(deductible, limit)
        if max_claim is not None:
            positive(max_claim, "`max_claim`")
        count = None if k is None else whole(k, "`k`", LEAST_EXCESSES)
        return cls(deductible, limit, max_claim, count, tuple(vars(prior or NO_PRIOR).values()))

    @property
    def observation(self) -> Observation:
        """The terms, under which claims that reach the largest possible one count as censored there."""
        caps = [cap for cap in (self.limit, self.max_claim) if cap is not None]
        return Observation(self.deductible, min(caps, default=None))

    def estimated(self, truth: Distribution) -> Distribution:
        """The claims that pass the deductible, before any limit, and at most the largest possible."""
        reported = self.observation.reported(truth)
        return reported if self.max_claim is None else Share(reported, Sharing.up_to(self.max_claim))

    def most_k(self, size: int) -> int:
        """The claims in the tail of so many, unless ties leave fewer."""
        return self.k or min(int(usual_k(size)), size - 1)

    def check_level(self, level: float, size: int) -> None:
        """Raise unless the tail of so many claims all but surely reaches down to the level."""
        whole(size, "The number of claims", max(LEAST_CLAIMS, (self.k or 0) + 1))
        k = self.most_k(size)
        if size * (1 - level) > k - 2.5 * math.sqrt(k):
            raise InputError(
                f"The {percent(level)} quantile of {size:,} claims may lie below their tail, where it is the observed "
                "one. For a batch, take a higher level, a larger `k`, or the empirical quantile."
            )

    def generator(self, seed: int | list[int], size: int) -> PresetGenerator:
        """The random numbers for samples of about this size."""
        k = self.most_k(size)
        return PresetGenerator(seed, (k + 1, max(size - k, 1)))

    def ordering(self, claims: Array, is_counted: Array | bool = True) -> Ordering:
        """Of the claims that count. It is empty if any is missing, or is one that the terms do not allow."""
        if claims.ndim != 1:
            raise InputError(f"The claims have shape {claims.shape}. Pass one sample, and use jax.vmap for a batch.")
        admitted = self.observation.admitted(claims)
        is_valid = jnp.where(is_counted, jnp.isfinite(admitted), True).all()
        ascending = in_ascending_order(jnp.where(is_counted & is_valid, admitted, -np.inf))
        return Ordering.of(ascending, float(self.observation.cap), _MOST_FEES + 1)

    def curves(self, claims: Ordering, count: int, generator: PresetGenerator, most: int) -> tuple[Curves, Array]:
        """So many posterior draws for at ``most`` so many claims, and whether those allow them."""
        k = self.k or jnp.minimum(usual_k(jnp.asarray(claims.size)), claims.most_k)
        is_sound = (claims.size >= LEAST_CLAIMS) & (claims.distinct >= LEAST_DISTINCT)
        is_sound &= (claims.most_k >= jnp.maximum(k, LEAST_EXCESSES)) & (claims.fee_logs[0] < claims.plain[-1 - k])
        listed = claims._replace(fee_logs=claims.fee_logs[1:], fee_counts=claims.fee_counts[1:])
        sizes = self.most_k(most), 0 if self.observation.limit is None else most
        curves = draw_curves(listed, jnp.maximum(k, 2), TailPrior(*self.prior), count, generator, sizes)
        return curves, jnp.asarray(is_sound)
