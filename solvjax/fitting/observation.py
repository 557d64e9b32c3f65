"""How claims are observed: left-truncated at a deductible, and right-censored at a limit."""

from __future__ import annotations

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import Column, is_traced, positive
from solvjax.core.errors import InputError
from solvjax.core.record import Record
from solvjax.core.text import figure
from solvjax.core.types import Floats, Numbers
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.tail import Tail
from solvjax.fitting.distributions.truncated import Pooled, Truncated
from solvjax.numerics.arrays import materialise
from solvjax.numerics.padding import Padded, Size
from solvjax.runtime.compiling import as_float

_SAME_AMOUNT = 1e-9
"""Amounts within this share of the limit are at the limit."""


def _term(value: npt.ArrayLike | None, name: str, absent: float) -> Numbers | None:
    """One amount, an amount for each claim, or None. An entry equal to ``absent`` means that a claim has none."""
    if value is None or is_traced(value):
        return value if value is None else as_float(value)
    amounts = np.array(value)
    if amounts.ndim == 2 and amounts.shape[1] == 1:
        amounts = amounts[:, 0]
    if amounts.ndim == 0:
        positive(value, name, or_zero=name == "deductible")
        return float(amounts) or None
    if amounts.ndim > 1 or amounts.dtype.kind not in "fiu":
        raise InputError(f"The {name} must be one number, or one column with a number for each claim.")
    given = Column(f"{name}s", amounts.astype(float), None, "position")
    remedy = f"Give each claim's {name}, and {absent:g} where it has none."
    given.refuse((given.values != absent) & ~(np.isfinite(given.values) & (given.values > 0)), "no amount", remedy)
    return given.values


def _named(term: Numbers | None, name: str) -> str:
    return f"their {name}" if np.ndim(term) else f"the {name} of {figure(term)}"  # type: ignore[arg-type]


class Likelihood(NamedTuple):
    """A product of ``densities`` and ``survivals`` at some amounts, each to the power of its weight."""

    densities: Padded
    survivals: Padded | None

    def log_at(self, model: Distribution) -> Array:
        """The log-likelihood of a model."""
        value = materialise(self.densities.sum(model.log_density(jnp.asarray(self.densities.values))))
        if self.survivals is None:
            return value
        return value + materialise(self.survivals.sum(model.log_survival(jnp.asarray(self.survivals.values))))


class Observation(Record):
    """A deductible and a limit, each absent, common to all claims, or given for each.

    Amounts are from the ground up: they include the deductible.
    """

    deductible: Numbers | None = None
    limit: Numbers | None = None

    @classmethod
    def of(cls, deductible: npt.ArrayLike | None = None, limit: npt.ArrayLike | None = None) -> Self:
        """From a user's options, checked."""
        terms = cls(_term(deductible, "deductible", 0), _term(limit, "limit", math.inf))
        if len(lengths := {np.size(term) for term in jax.tree.leaves(terms) if np.ndim(term)}) > 1:
            raise InputError(f"The deductibles and limits number {min(lengths):,} and {max(lengths):,}. Give as many.")
        if not is_traced(terms) and np.any(terms.cap <= terms.floor):
            shown = "" if terms.per_claim else f", {figure(terms.limit)},"
            raise InputError(f"The limit{shown} must be above the deductible. Give both from the ground up.")
        return terms

    @classmethod
    def common(cls, deductible: float | None, limit: float | None) -> Self:
        """The same, for work whose claims must all share their terms."""
        terms = cls.of(deductible, limit)
        if terms.per_claim:
            raise InputError(
                "An analysis takes one deductible and one limit for all claims. With terms for each claim, fit a "
                "model, as in Lognormal.fit(losses, deductible=...), and bootstrap that."
            )
        return terms

    @property
    def floor(self) -> Numbers:
        """The deductible, or zero."""
        return 0.0 if self.deductible is None else self.deductible

    @property
    def cap(self) -> Numbers:
        """The limit, or infinity."""
        return math.inf if self.limit is None else self.limit

    @property
    def is_complete(self) -> bool:
        """Whether every claim is seen in full."""
        return self.deductible is None and self.limit is None

    @property
    def per_claim(self) -> int:
        """The number of claims that have terms of their own, or 0 if all share theirs."""
        return max((len(term) for term in jax.tree.leaves(self) if np.ndim(term)), default=0)

    def of_rows(self, rows: Floats) -> Self:
        """The terms of some of the claims."""
        return jax.tree.map(lambda term: jnp.asarray(term)[rows] if np.ndim(term) else term, self)

    def check_count(self, count: int) -> None:
        """Raise unless the terms are for so many claims."""
        if self.per_claim not in (0, count):
            raise InputError(
                f"There are {count:,} claims, but deductibles or limits for {self.per_claim:,}. Give one for each."
            )

    def check(self, losses: Column) -> np.ndarray:
        """The amounts, if these terms allow them. Those within a rounding error of the limit are set to it."""
        self.check_count(len(losses.values))
        if self.deductible is not None:
            losses.refuse(
                losses.values < np.asarray(self.deductible),
                f"values below {_named(self.deductible, 'deductible')}",
                "Amounts must include the deductible: add it back, or lower it.",
            )
        losses.refuse(
            losses.values > np.asarray(self.cap) * (1 + _SAME_AMOUNT),
            f"values above {_named(self.limit, 'limit')}",
            "Give the limit at which the amounts are capped, from the ground up, or none.",
        )
        return np.where(losses.values >= self.cap * (1 - _SAME_AMOUNT), self.cap, losses.values)

    def admitted(self, amounts: Array) -> Array:
        """The same in pure JAX, with NaN for an amount that these terms do not allow."""
        is_allowed = (amounts >= (-math.inf if self.deductible is None else self.deductible)) & (self.floor < self.cap)
        is_allowed &= amounts <= self.cap * (1 + _SAME_AMOUNT)
        return jnp.where(is_allowed, jnp.where(amounts >= self.cap * (1 - _SAME_AMOUNT), self.cap, amounts), jnp.nan)

    def check_threshold(self, threshold: float) -> None:
        """Raise unless every claim would be seen around an amount."""
        positive(threshold, "threshold", or_zero=True)
        if not is_traced(self, threshold) and not np.max(self.floor) <= threshold < np.min(self.cap):
            span = (
                f"the highest deductible, {figure(np.max(self.floor))}, up to below the lowest limit, "
                f"{figure(np.min(self.cap))}"
                if self.per_claim
                else "the deductible up to below the limit"
            )
            raise InputError(f"The threshold, {figure(threshold)}, must lie from {span}.")

    def likelihood(self, claims: Padded) -> Likelihood:
        """The likelihood of what is seen."""
        if self.limit is None:
            uncapped, capped = claims, jnp.zeros(claims.size.capacity)
        else:
            is_capped = claims.values >= self.limit
            # A capped claim's density does not count, but must not spoil the gradient either.
            uncapped = claims.only(~is_capped).mapped(jnp.where(is_capped, claims.values.min(), claims.values))
            capped = claims.only(is_capped).counts
        if self.per_claim:
            return self.likelihood_of_parts(uncapped, claims.counts, capped)
        return self.likelihood_of_parts(uncapped, claims.count, capped.sum())

    def likelihood_of_parts(self, uncapped: Padded, count: Numbers, capped: Numbers) -> Likelihood:
        """The same from the claims short of the limit, and from how many there are in all and at the limit."""
        terms = [(self.deductible, -count), (self.limit, capped)]
        pairs = [jnp.stack(jnp.broadcast_arrays(at, power)).reshape(2, -1) for at, power in terms if at is not None]
        if not pairs:
            return Likelihood(uncapped, None)
        amounts, exponents = jnp.concatenate(pairs, axis=1)
        # A limit that caps nothing may be infinite, or lie beyond a model's range.
        return Likelihood(uncapped, Padded.whole(jnp.where(exponents == 0, uncapped.values[0], amounts), exponents))

    def each_reported(self, model: Distribution) -> Distribution:
        """The distribution of each claim, given that it passes its deductible. It is not capped."""
        if self.deductible is None:
            return model
        return model.truncated(self.deductible) if isinstance(model, Tail) else Truncated(model, self.deductible)

    def reported(self, model: Distribution) -> Distribution:
        """The distribution of a claim picked from those that pass their deductibles. It is not capped."""
        if self.deductible is not None and np.ndim(self.deductible):
            return Pooled(model, self.deductible)
        return self.each_reported(model)

    def simulate(self, truth: Distribution, key: Array, size: Size) -> Padded:
        """Claims as they would be recorded."""
        return Padded(jnp.minimum(self.each_reported(truth).padded_sample(key, size), self.cap), size)

    def true_model(self, truth: Distribution, fitted: type[Distribution]) -> Distribution:
        """What a fit of this family estimates: a tail is that of the reported claims, and the rest speak for all."""
        return self.reported(truth) if issubclass(fitted, Tail) else truth
