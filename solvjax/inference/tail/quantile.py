"""A high quantile of one claim, with an interval that allows for not knowing the model."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import Column, Data, column, is_traced, positive, probability, whole
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.remarks import Remark
from solvjax.core.result import Result, Summary, Table
from solvjax.core.status import Status
from solvjax.core.text import figure, percent
from solvjax.core.types import Document, Floats
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators.claims import checked_losses
from solvjax.fitting.observation import Observation
from solvjax.inference.resampling.functions import HeadlineEstimator, Outcome, studied_by, taken_options
from solvjax.inference.tail.bands import OrderedClaims
from solvjax.inference.tail.curves import Curves, draw_curves, with_body
from solvjax.inference.tail.prior import NO_PRIOR, TailPrior
from solvjax.inference.tail.traced import TracedTail
from solvjax.models.empirical import Empirical
from solvjax.models.spliced import Spliced
from solvjax.models.tails.diagnostics import LEAST_EXCESSES
from solvjax.numerics.arrays import library_of
from solvjax.numerics.differentiation import without_derivative
from solvjax.numerics.order_statistics import lower_quantiles
from solvjax.numerics.padding import Size
from solvjax.runtime.threads import one_blas_thread

USUAL_PRIOR = TailPrior()
TAIL_OPTIONS: Document = dict.fromkeys(("deductible", "limit", "max_claim", "k")) | {
    "prior": USUAL_PRIOR,
    "confidence": 0.95,
}
"""Those that a study takes, with their defaults."""
DRAWS = 4000
FEW_CLAIMS = 100
_TRIED_DOWN_TO = 0.5
"""The fewest claims expected above the level at which the interval's coverage has been measured."""


class Interval(NamedTuple):
    """A figure with the ends of its interval."""

    estimate: float
    lower: float
    upper: float

    @classmethod
    def of(cls, draws: Floats, confidence: float) -> Interval:
        """The median and the central interval of draws, which may be infinite."""
        levels = 0.5, (1 - confidence) / 2, (1 + confidence) / 2
        ends = lower_quantiles(draws, levels)
        return cls(*(ends if is_traced(ends) else ends.tolist()))

    def __str__(self) -> str:
        return f"{figure(self.estimate)} ({figure(self.lower)} to {figure(self.upper)})"


def quantile_of(curves: Curves, level: float, confidence: float, largest: float | None = None) -> Interval:
    """The quantile by these draws. Rounding does not carry it past the ``largest`` possible claim."""
    with np.errstate(over="ignore"):
        xp = library_of(curves)
        return Interval.of(xp.minimum(xp.exp(curves.log_quantile(1 - level)), largest or np.inf), confidence)


def _curves_for(
    claims: OrderedClaims, level: float, k: int, prior: TailPrior | None, seed: int, max_claim: float | None
) -> Curves:
    """Draws that reach down to the level."""
    generator = np.random.default_rng(seed)
    with one_blas_thread():
        curves = draw_curves(claims, k, prior or NO_PRIOR, DRAWS, generator)
    if curves.cumulative_hazards[:, 0].max() < -math.log(1 - level):
        return curves.capped(max_claim)
    return with_body(curves, claims, 1 - level, generator).capped(max_claim)


class TailQuantile(Result):
    """An extreme quantile of one claim, as `tail_quantile` returns it. See there for an example.

    Attributes:
        estimate: The posterior median of the quantile.
        lower: The lower end of its Bayesian credible interval, which rests on the prior.
        upper: The upper end.
        level: The probability level of the quantile.
        confidence: The posterior probability of the interval.
        k: The number of claims in the tail, without censored ones and flat fees.
        prior: The prior; None if it was turned off.
        seed: Of the posterior draws.
        claims: The logarithms of the claims, in order.
        curves: The posterior draws of the tail.
        warnings: What a reader of the figures must know.
        max_claim: The largest possible claim, if one was given.
    """

    estimate: float
    lower: float
    upper: float
    level: float
    confidence: float
    k: int
    prior: TailPrior | None
    seed: int
    claims: OrderedClaims
    curves: Curves
    warnings: tuple[str, ...] = static()
    max_claim: float | None = static(default=None)

    @property
    def threshold(self) -> float:
        """The amount above which the tail is fitted."""
        return math.exp(self.claims.plain[-1 - self.k])

    @functools.cached_property
    def tvar(self) -> Interval:
        """The TVaR, or mean claim above the quantile, with its credible interval. Any of the three may be infinite."""
        return Interval.of(np.minimum(self.curves.tvar(1 - self.level), self.max_claim or np.inf), self.confidence)

    @property
    def infinite_mean_chance(self) -> float:
        """The posterior probability of an infinite mean."""
        return float(np.mean(self.curves.alphas[:, -1] <= 1))

    @functools.cached_property
    def model(self) -> Spliced:
        """The distribution of a claim: the observed ones, and above them the tail through the median quantiles."""
        observed = np.append(self.claims.not_positive, np.exp(self.claims.every[len(self.claims.not_positive) :]))
        return Spliced(Empirical.padded(observed), self.curves.median().model())

    def varied(self, prior: TailPrior | None, k: int) -> Interval:
        """The quantile under another prior, or with another threshold.

        Args:
            prior: The other prior; None turns it off.
            k: The number of claims in the tail.

        Returns:
            The `estimate`, `lower` and `upper`.
        """
        curves = _curves_for(self.claims, self.level, k, prior, self.seed, self.max_claim)
        return quantile_of(curves, self.level, self.confidence, self.max_claim)

    @functools.cached_property
    def by_prior(self) -> dict[str, Interval]:
        """The figure under its own prior, under one that is twice as vague, and under none."""
        own = Interval(self.estimate, self.lower, self.upper)
        if self.prior is None:
            return {"none": own, "the usual one": self.varied(USUAL_PRIOR, self.k)}
        doubled = {name: 2 * getattr(self.prior, name) for name in ("alpha_deviation", "trend_deviation", "roughness")}
        vague = self.varied(self.prior.replace(**doubled), self.k)
        return {"as stated": own, "twice as vague": vague, "none": self.varied(None, self.k)}

    def to_dict(self) -> Document:
        """The figures by name."""
        return {
            "quantile": self.estimate,
            **{name: getattr(self, name) for name in ("lower", "upper", "level", "confidence", "k", "threshold")},
            "tvar": self.tvar._asdict(),
            "infinite_mean_chance": self.infinite_mean_chance,
            "prior": self.prior and dict(vars(self.prior)),
            "by_prior": {name: found._asdict() for name, found in self.by_prior.items()},
        }

    def sentence(self) -> str:
        """The figure and its interval."""
        return (
            f"The {percent(self.level)} quantile of one claim is {figure(self.estimate)}, with a "
            f"{percent(self.confidence)} interval from {figure(self.lower)} to {figure(self.upper)}."
        )

    def _tvar_sentence(self) -> str:
        if self.tvar.estimate == math.inf:
            return "The tail is so heavy that its mean is infinite, and so there is no TVaR."
        return f"The TVaR, which is the mean claim beyond it, is {self.tvar}."

    def summary(self) -> Summary:
        basis = (
            f"It rests on the {int(self.claims.above(self.claims.plain[-1 - self.k])):,} claims above "
            f"{figure(self.threshold)}, and the interval allows for not knowing the shape of their tail."
        )
        if len(self.claims.every) * (1 - self.level) > self.claims.above(self.claims.plain[-1 - self.k]):
            basis = "So many claims exceed it that it is read off the observed ones, with no model."
        note = f"As stated: {self.prior.describe()}" if self.prior else "The prior is off."
        rows = [(name, *found) for name, found in self.by_prior.items()]
        table = Table("The effect of the prior", ("prior", "quantile", "lower", "upper"), rows, note)
        answer = [f"{self.sentence()} {basis}", self._tvar_sentence()]
        return Summary(f"The tail of {len(self.claims.every):,} claims", answer, [table], self.warnings)


def censored_at(max_claim: float | None, claims: Column, observation: Observation) -> Observation:
    """The terms under which claims that reach the largest possible one count as censored there."""
    if max_claim is None:
        return observation
    positive(max_claim, "`max_claim`")
    claims.refuse(
        claims.values > max_claim * (1 + 1e-9),
        f"values above the largest possible claim of {figure(max_claim)}",
        "Raise `max_claim`, or cap those amounts if next year's cover is lower.",
    )
    return Observation.common(observation.deductible, min(max_claim, float(observation.cap)))  # type: ignore[arg-type]


def pile_warnings(losses: np.ndarray, observation: Observation) -> list[str]:
    """A warning if claims pile up at or just below the largest, and no limit is stated."""
    largest = losses.max()
    at_top, near_top, next_below = (
        int(np.sum((losses >= low * largest) & (losses <= high * largest)))
        for low, high in ((1 - 1e-9, 1), (0.95, 1), (0.7, 0.95))
    )
    if observation.limit is not None or (at_top < 3 and (near_top < 5 or near_top <= next_below)):
        return []
    where = f"{at_top:,} losses equal" if at_top >= 3 else f"{near_top:,} losses lie within 5% of"
    text = (
        f"{where} the largest, {figure(largest)}. If a sum insured or a policy limit bounds the claims, give "
        "the largest possible one with `max_claim`. If larger ones were only recorded at that amount, give `limit`."
    )
    return [Remark.of("cap", text)]


def data_warnings(losses: np.ndarray, observation: Observation, claims: OrderedClaims, k: int) -> list[str]:
    """What a reader must know of the claims that a tail rests on."""
    warnings = pile_warnings(losses, observation)
    threshold = claims.plain[-1 - k]
    if len(losses) < FEW_CLAIMS:
        text = f"There are too few claims, {len(losses)}, to show a tail's shape. Treat the figure as rough."
        warnings.append(Remark.of("few", text))
    if fees := [f"{figure(math.exp(fee))} ({count:,} claims)" for fee, count in claims.fees.items() if fee > threshold]:
        warnings.append(f"The tail holds flat amounts, which are kept as steps in it: {', '.join(fees)}.")
    if (distinct := len(np.unique(losses[(losses > math.exp(threshold)) & (losses < observation.cap)]))) < k / 2:
        warnings.append(
            f"The tail has only {distinct:,} distinct amounts. They are taken as rounded, and equal ones are spread "
            "evenly towards their neighbours."
        )
    return warnings


def _level_warnings(size: int, level: float, upper: float, estimate: float, limit: float) -> list[str]:
    warnings: list[str] = []
    expected = size * (1 - level)
    if expected < 1:
        untried = (
            " The interval's coverage has not been measured so far out." if expected < _TRIED_DOWN_TO - 1e-9 else ""
        )
        text = (
            f"The data cannot speak for the {percent(level, 8)} level: {size:,} claims hold on average only "
            f"{figure(expected, 2)} above it. The figure is an extrapolation, which leans on the prior.{untried}"
        )
        warnings.append(Remark.of("extrapolation", text))
    if upper > limit:
        part = "figure" if estimate > limit else "interval's upper end"
        warnings.append(
            f"The {part} lies beyond the limit of {figure(limit)}, where no claim is seen. It is an extrapolation for "
            "uncapped claims. Capped ones never exceed the limit."
        )
    return warnings


def checked_k(k: int | None, claims: OrderedClaims) -> int:
    """The number of plain claims in the tail."""
    return claims.usual_k if k is None else whole(k, "`k`", LEAST_EXCESSES, claims.most_k)


def check_prior(prior: TailPrior | None) -> None:
    """Raise unless this is a prior, or None."""
    if not isinstance(prior, TailPrior | None):
        raise InputError(f"The prior is {prior!r}, but must be a TailPrior, or None to turn it off.")


def traced_quantiles(
    tail: TracedTail, claims: Array, levels: Sequence[float], confidence: float, seed: int
) -> tuple[list[Interval], Array]:
    """``tail_quantile`` at some levels in pure JAX, and whether the claims allow it. Otherwise the figures are NaN."""
    for level in levels:
        tail.check_level(level, claims.size)
    ordering = tail.ordering(claims)
    curves, is_sound = tail.curves(ordering, DRAWS, tail.generator(seed, claims.size), claims.size)
    found = [quantile_of(curves.capped(tail.max_claim), level, confidence, tail.max_claim) for level in levels]
    return jax.tree.map(lambda figure: jnp.where(is_sound, figure, np.nan), found), is_sound


@dataclasses.dataclass(frozen=True)
class TailQuantileEstimator(HeadlineEstimator):
    """``tail_quantile`` in a study. Every sample gets the posterior draws of seed 0, as a user's call would."""

    tail: TracedTail
    levels: tuple[float, ...]
    confidence: float

    @classmethod
    def of(cls, levels: tuple[float, ...], options: Document) -> TailQuantileEstimator:
        """From the function's own options."""
        given = taken_options("tail_quantile", options, TAIL_OPTIONS)
        probability(confidence := given.pop("confidence"), "confidence", 0.95)
        check_prior(given["prior"])
        return cls(TracedTail.of(**given), levels, confidence)

    def check_size(self, truth: Distribution, size: int | None) -> int:
        count = super().check_size(truth, size)
        if truth.describes not in ("losses", "returns"):
            raise InputError("tail_quantile needs a truth of single amounts, such as Lognormal(0, 1).")
        for level in self.levels:
            self.tail.check_level(level, count)
        return count

    def observe(self, truth: Distribution, key: Array, size: int) -> Array:
        return jnp.asarray(self.tail.observation.simulate(truth, key, Size(size)).values)

    def true_model(self, truth: Distribution) -> Distribution:
        return self.tail.estimated(truth)

    def footprint(self, size: int, scheme: str) -> int:
        return max(size, 24 * DRAWS)

    def outcome(self, sample: Array) -> tuple[Outcome, Array]:
        found, is_sound = traced_quantiles(self.tail, sample, self.levels, self.confidence, 0)
        return Outcome(*jnp.array(found).T), jnp.where(is_sound, Status.CONVERGED, Status.DEGENERATE)


@studied_by(TailQuantileEstimator.of)
def tail_quantile(
    claims: Data,
    level: float = 0.995,
    confidence: float = 0.95,
    seed: int = 0,
    *,
    deductible: float | None = None,
    limit: float | None = None,
    max_claim: float | None = None,
    k: int | None = None,
    prior: TailPrior | None = USUAL_PRIOR,
) -> TailQuantile:
    r"""A Bayesian estimate of an extreme quantile of one claim, from the largest claims alone.

    This is an extreme value method of the peaks-over-threshold kind. Above the threshold, the survival function is
    piecewise Pareto, $S(x) \propto x^{-\alpha}$, with a tail index $\alpha$ that changes smoothly from piece to piece.
    The posterior is a Gaussian variational approximation. This is the headline of `solvjax severity`.

    **The interval is Bayesian, and rests on a prior**: see `TailPrior`. The estimate is the posterior median, and the
    interval the central credible one. The result's `by_prior` shows how much the prior matters.

    Under `jit` or `vmap` the result has only `estimate`, `lower` and `upper`, which are NaN for claims that would be
    refused. They have no derivative.

    Args:
        claims: The amount of each claim.
        level: The probability level of the quantile.
        confidence: The posterior probability of the interval.
        seed: Of the random draws.
        deductible: The point of left truncation. Amounts include it, and the quantile is that of the claims above it.
        limit: The point of right censoring. The quantile is that of the claims before this cap.
        max_claim: The largest possible claim, which bounds the tail.
        k: The number of claims in the tail; by default about $n^{0.7}$ of $n$.
        prior: The prior on the tail's shape; None turns it off.

    Returns:
        The `estimate` with its interval from `lower` to `upper`, the `tvar`, the fitted `model` and any warnings.

    Raises:
        InputError: If the claims are too few or contradict the stated terms, or an option is out of range.

    Examples:
        The true quantile is 13.14.

        >>> import numpy as np
        >>> import solvjax as sj
        >>> claims = np.random.default_rng(1).lognormal(size=300)
        >>> found = sj.tail_quantile(claims)
        >>> round(found.estimate), found.lower < 13.14 < found.upper
        (14, True)
    """
    probability(level, "level")
    probability(confidence, "confidence", 0.95)
    whole(seed, "seed", 0, 2**32 - 1)
    check_prior(prior)
    if is_traced(claims):
        tail = TracedTail.of(deductible, limit, max_claim, k, prior)
        fixed = without_derivative(
            jnp.asarray(claims, float), "tail_quantile has no derivative. Use a model's estimate."
        )
        return traced_quantiles(tail, fixed, [level], confidence, seed)[0][0]  # type: ignore[return-value]
    observation = censored_at(max_claim, column(claims, "losses"), Observation.common(deductible, limit))
    losses = checked_losses(claims, observation, for_tail=True)
    ordered = OrderedClaims.of(losses, float(observation.cap))
    if np.any(losses <= 0) and 1 - level > np.mean(losses > 0) / 2:
        raise InputError(f"Only {percent(np.mean(losses > 0), 3)} of the claims are above zero. Take a higher level.")
    k = checked_k(k, ordered)
    curves = _curves_for(ordered, level, k, prior, seed, max_claim)
    found = quantile_of(curves, level, confidence, max_claim)
    warnings = _level_warnings(len(losses), level, found.upper, found.estimate, float(limit or math.inf))
    warnings += data_warnings(losses, observation, ordered, k)
    return TailQuantile(*found, level, confidence, k, prior, seed, ordered, curves, tuple(warnings), max_claim)
