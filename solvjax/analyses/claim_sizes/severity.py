"""From a column of claims to a quantile that rests on their tail, with the models beside it."""

from __future__ import annotations

import math

import numpy as np

from solvjax.analyses.claim_sizes import claims as single_claims
from solvjax.analyses.claim_sizes.comparison import Quantile, empirical_quantile
from solvjax.analyses.claim_sizes.ranking import (
    Candidate,
    Splicing,
    model_risk,
    model_risk_sentence,
    rank_models,
    ranking_table,
)
from solvjax.core.checks import Data, column, positive, whole
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure, percent
from solvjax.core.types import Document, Progress
from solvjax.fitting.estimators import cautions
from solvjax.fitting.estimators.claims import checked_losses
from solvjax.fitting.observation import Observation
from solvjax.inference.tail.bands import LEAST_CLAIMS, OrderedClaims
from solvjax.inference.tail.prior import TailPrior
from solvjax.inference.tail.quantile import USUAL_PRIOR, Interval, TailQuantile, censored_at, tail_quantile
from solvjax.models.tails.diagnostics import LEAST_EXCESSES
from solvjax.runtime import devices
from solvjax.runtime.memory import require_memory

_BYTES_FOR_A_REPLICATE = 12_000
"""Of each model that is being tested."""
_LARGEST_LEFT_OUT = 5
_K_FACTORS = 2 ** np.linspace(-2, 2, 9)
_ENDS = "quantile", "lower", "upper"


class SeverityAnalysis(Result):
    """The severity of one claim, as `analyse_severity` returns it. See there for an example.

    Attributes:
        headline: The Bayesian estimate of `tail_quantile`.
        empirical: The sample quantile, with a distribution-free interval.
        models: The fitted models in order of AIC, each with its `name`, `fit`, `aic`, `bic` and whether it is
            `rejected`.
        by_threshold: The headline at other thresholds, as `(k, threshold, interval)`.
        without_largest: The headline without each of the largest claims in turn, as `(claim, interval)`.
        replicates: The number of bootstrap samples for each model.
        zeros_dropped: The number of zeros left out.
        warnings: What a reader of the figures must know.
    """

    headline: TailQuantile
    empirical: Quantile
    models: list[Candidate]
    by_threshold: list[tuple[int, float, Interval]]
    without_largest: list[tuple[float, Interval]]
    replicates: int
    zeros_dropped: int
    warnings: tuple[str, ...] = static()

    @property
    def quantile(self) -> float:
        """The headline."""
        return self.headline.estimate

    @property
    def lower(self) -> float:
        """The lower end of its interval."""
        return self.headline.lower

    @property
    def upper(self) -> float:
        """The upper end."""
        return self.headline.upper

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        ends = model_risk(self.models)
        return {
            **self.headline.to_dict(),
            "empirical": {name: getattr(self.empirical, name) for name in _ENDS},
            "models": [model.to_dict() for model in self.models],
            "model_risk": ends and {"lowest": ends[0].tail.quantile, "highest": ends[1].tail.quantile},
            "by_threshold": [{"k": k, "threshold": at, **found._asdict()} for k, at, found in self.by_threshold],
            "without_largest": [{"claim": claim, **found._asdict()} for claim, found in self.without_largest],
            "zeros_dropped": self.zeros_dropped,
        }

    def _checks(self) -> str:
        moved = [found.estimate for _, _, found in self.by_threshold]
        text = (
            f"The data's own quantile is {Interval(*(getattr(self.empirical, name) for name in _ENDS))}. Other "
            f"thresholds give from {figure(min(moved))} to {figure(max(moved))}."
        )
        if self.without_largest:
            text += f" Without the largest claim the figure is {figure(self.without_largest[0][1].estimate)}."
        if self.headline.prior:
            text += f" Without the prior it is {self.headline.by_prior['none']}."
        return text

    def summary(self) -> Summary:
        own = self.headline.summary()
        answer = [
            *own.answer,
            self._checks(),
            model_risk_sentence(self.models),
            "This is the quantile of one claim, not an annual SCR. For that, use solvjax capital.",
        ]
        thresholds = [(k, threshold, *found) for k, threshold, found in self.by_threshold]
        largest = [(figure(claim), *found) for claim, found in self.without_largest]
        tables = [
            ranking_table(self.models, self.headline.confidence, self.replicates),
            Table("The headline at other thresholds", ("k", "threshold", *_ENDS), thresholds),
            Table("The headline without one of the largest claims", ("claim left out", *_ENDS), largest),
            *own.tables,
        ]
        title = f"The size of {len(self.headline.claims.every):,} claims"
        return Summary(title, answer, [table for table in tables if table.rows], self.warnings)


def _k_for(threshold: float, claims: OrderedClaims) -> int:
    k = int(np.sum(claims.plain > math.log(threshold)))
    if k < LEAST_EXCESSES:
        raise InputError(
            f"Only {k} claims exceed the threshold of {figure(threshold)}, short of any limit, and a tail needs "
            f"{LEAST_EXCESSES}. Lower the `threshold`."
        )
    return min(k, claims.most_k)


def _by_threshold(headline: TailQuantile) -> list[tuple[int, float, Interval]]:
    ks = np.unique(np.clip(np.round(headline.k * _K_FACTORS), LEAST_EXCESSES, headline.claims.most_k)).astype(int)
    return [(k, math.exp(headline.claims.plain[-1 - k]), headline.varied(headline.prior, k)) for k in ks.tolist()]


def _without_largest(losses: np.ndarray, headline: TailQuantile, limit: float) -> list[tuple[float, Interval]]:
    """The figure without each of the largest distinct amounts in turn, at about the same threshold."""
    found = []
    for claim in np.unique(losses)[: -_LARGEST_LEFT_OUT - 1 : -1].tolist() if len(losses) > LEAST_CLAIMS else []:
        try:
            rest = OrderedClaims.of(np.delete(losses, np.argmax(losses == claim)), limit)
        except InputError:  # too few are left
            break
        k = min(max(headline.k - 1, LEAST_EXCESSES), rest.most_k)
        found.append((claim, headline.replace(claims=rest).varied(headline.prior, k)))
    return found


def _warnings(losses: np.ndarray, observation: Observation, headline: TailQuantile) -> list[str]:
    warnings = list(headline.warnings)
    if (infinite_mean := headline.infinite_mean_chance) > 0.025:
        warnings.append(
            f"The posterior probability of an infinite mean is {percent(infinite_mean, 2)}, so the TVaR is a weak "
            "figure. Bound the tail with `max_claim`, from the sums insured or a policy limit."
        )
    if cautions.rounding_warnings(losses, observation):
        warnings.append(
            "Many claims have equal amounts, from flat fees or rounding. The headline allows for that, but the "
            "models' likelihoods do not."
        )
    if single_claims.truncation_warnings(losses, observation.deductible):  # type: ignore[arg-type]
        warnings.append(
            f"The data look left-truncated at {figure(losses.min())}. If only claims above some amount are "
            "reported, give it with `deductible`. That changes the models, but not the headline."
        )
    if observation.deductible is not None:
        warnings.append(f"All figures are for the claims above the deductible of {figure(observation.deductible)}.")
    if headline.max_claim is not None:
        warnings.append(f"All figures are for claims that are capped at {figure(headline.max_claim)}.")
    elif observation.limit is not None:
        warnings.append(
            "All figures but the data's own quantile are for uncapped claims. If `limit` is the most that is paid, "
            "give it with `max_claim` instead."
        )
    return warnings


def analyse_severity(
    claims: Data,
    *,
    level: float = 0.995,
    deductible: float | None = None,
    limit: float | None = None,
    max_claim: float | None = None,
    above: float | None = None,
    drop_zeros: bool = False,
    drop_negative: bool = False,
    k: int | None = None,
    threshold: float | None = None,
    body: str = "lognormal",
    prior: TailPrior | None = USUAL_PRIOR,
    replicates: int = 499,
    confidence: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
) -> SeverityAnalysis:
    """An extreme quantile of one claim, with its sensitivities and a ranking of severity distributions.

    The headline is that of `tail_quantile`, so its interval is Bayesian and rests on the `prior`. Beside it, eight
    families and two spliced models are fitted by maximum likelihood, ranked by AIC and tested in the tail, as in
    `solvjax severity`.

    Args:
        claims: The amount of each claim.
        level: The probability level of the quantile.
        deductible: The point of left truncation: smaller claims are not seen, and the amounts include it.
        limit: The point of right censoring: larger claims are recorded at this amount.
        max_claim: The largest possible claim, which bounds the tail.
        above: Only the claims above this amount count.
        drop_zeros: Whether to leave out zeros, which are otherwise refused.
        drop_negative: Whether to leave out negative amounts, which are otherwise refused.
        k: The number of claims in the tail of the headline and of the spliced models; by default about $n^{0.7}$.
        threshold: The amount at which that tail begins, in place of `k`.
        body: The spliced models' distribution below the threshold: a family's name, or `"observed"`.
        prior: The prior on the tail's shape; None turns it off.
        replicates: Of the parametric bootstrap for the models' tests and intervals: at least 39, or 0 to skip those.
        confidence: The level of the intervals.
        seed: Of the random draws.
        progress: Is called with the work done and the total, as a `ProgressBar` can be.

    Returns:
        The `quantile` with its interval from `lower` to `upper`, and the ranked `models`.

    Raises:
        InputError: If the claims are too few, not positive or contradict the stated terms, or both `k` and `threshold`
            are given.

    Examples:
        >>> import numpy as np
        >>> import solvjax as sj
        >>> claims = np.random.default_rng(1).lognormal(size=300)
        >>> found = sj.analyse_severity(claims, replicates=0)
        >>> round(found.quantile), found.models[0].name
        (14, 'blended')
    """
    if whole(replicates, "replicates", 0, 100_000):
        whole(replicates, "replicates", 39)
        require_memory(_BYTES_FOR_A_REPLICATE * replicates * min(devices.cores(), 10), f"{replicates:,} replicates")
    given = column(claims, "losses")
    is_kept, warnings = single_claims.only_positive(given, drop_zeros, drop_negative)
    zeros = int(np.sum(given.values[~is_kept] == 0))
    if above is not None:
        positive(above, "`above`")
        warnings.append(
            f"{np.sum(is_kept & (given.values <= above)):,} claims of at most {figure(above)} are left out."
        )
        is_kept &= given.values > above
        deductible = max(above, deductible or 0)
    if not is_kept.any():
        raise InputError("No claims are left. Check `above`, and that the amounts are positive.")
    given = given.without(~is_kept)
    observation = censored_at(max_claim, given, Observation.common(deductible, limit))
    single_claims.refuse_below(given, deductible)
    losses = checked_losses(given, observation)
    splicing = Splicing(body, threshold, k)
    if threshold is not None:
        if k is not None:
            raise InputError("Give the `threshold` or `k`, not both.")
        observation.check_threshold(threshold)
        k = _k_for(threshold, OrderedClaims.of(losses, float(observation.cap)))
    terms = {"deductible": deductible, "limit": limit, "max_claim": max_claim}
    headline = tail_quantile(losses, level, confidence, seed, k=k, prior=prior, **terms)
    if k is None:
        # An automatic tail must reach down to the level.
        wanted = max(headline.k, math.ceil(2 * len(losses) * (1 - level)))
        splicing = splicing._replace(k=min(wanted, max(headline.k, len(losses) // 2)))
    models, notes = rank_models(losses, observation, headline, splicing, replicates, progress)
    return SeverityAnalysis(
        headline,
        empirical_quantile(losses, level, confidence, None if observation.limit is None else float(observation.limit)),
        models,
        _by_threshold(headline),
        _without_largest(losses, headline, float(observation.cap)),
        replicates,
        zeros,
        (*warnings, *_warnings(losses, observation, headline), *notes),
    )
