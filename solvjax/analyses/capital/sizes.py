"""The size of a claim: its best estimate, and batches of others that the claims leave plausible."""

from collections.abc import Collection
from typing import NamedTuple, Protocol, Self, cast

import jax
import numpy as np

from solvjax.analyses.capital.extract.listing import Listing
from solvjax.core.checks import choice, is_traced
from solvjax.core.errors import InputError
from solvjax.core.remarks import other_than
from solvjax.core.status import Status
from solvjax.core.text import figure
from solvjax.core.types import Floats, Numbers
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.truncated import Truncated
from solvjax.fitting.fit import Fit
from solvjax.fitting.general.search import repeated
from solvjax.inference.diagnostics.tail_fit import tail_fit
from solvjax.inference.resampling.bootstrap import resampled_fits
from solvjax.inference.tail.bands import LEAST_CLAIMS, OrderedClaims
from solvjax.inference.tail.curves import Curves, draw_curves
from solvjax.inference.tail.draws import Generator
from solvjax.inference.tail.ordering import Ordering
from solvjax.inference.tail.prior import NO_PRIOR, TailPrior
from solvjax.inference.tail.quantile import FEW_CLAIMS, check_prior, checked_k, data_warnings
from solvjax.models import registry
from solvjax.models.empirical import Discrete
from solvjax.models.spliced import Spliced
from solvjax.models.treaties import Share, Sharing
from solvjax.numerics.arrays import library_of
from solvjax.numerics.selection import running_maximum

_BODY_GROUPS = 32
_PIECES_IN_STEPS_OF = 24
DRAWS_FOR_MEDIAN = 2000
BATCH = 2048
"""So many models are drawn at a time. The draws of a seed depend on it."""


class Sizes(Protocol):
    """A source of claim distributions, whose error has the named ``parts``."""

    @property
    def best(self) -> Distribution: ...
    @property
    def parts(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> list[str]: ...

    def draw(self, count: int, generator: np.random.Generator, varied: Collection[str], is_first: bool) -> Distribution:
        """A batch in which only the ``varied`` parts differ from the best."""
        ...

    def sentence(self, noun: str, with_prior: bool) -> str:
        """The model in words."""
        ...


def _padded(curves: Curves) -> Curves:
    """The curves with pieces of no width added, so that many data sets share their compiled code."""
    spare = 0 if is_traced(curves) else -curves.logs.shape[1] % _PIECES_IN_STEPS_OF
    return Curves(*(np.pad(table, ((0, 0), (0, spare)), "edge") for table in curves)) if spare else curves


def _grouped_body(claims: Ordering, threshold: Numbers) -> tuple[Floats, Floats]:
    """The mean and the number of the smaller claims in each of a few groups, which are finest near the tail."""
    xp, size = library_of(claims), claims.size
    from_top = size * (claims.above(threshold) / size) ** np.linspace(0, 1, _BODY_GROUPS + 1)
    cuts = claims.every.size - xp.round(from_top).astype(int)
    counts = xp.diff(cuts)
    is_in_body = np.arange(claims.every.size) < cuts[-1]
    sums = xp.diff(xp.append(0, xp.cumsum(xp.exp(xp.where(is_in_body, claims.every, -np.inf))))[cuts])
    means = running_maximum(sums / xp.maximum(counts, 1))
    return xp.minimum(means, xp.exp(threshold)), counts


def median_claim(claims: Ordering, curves: Curves, largest: float | None) -> tuple[Spliced, Floats]:
    """The smaller claims in groups, below the tail through the median quantiles; and the number in each group."""
    means, counts = _grouped_body(claims, curves.logs[0, 0])
    tail = _padded(curves.median().capped(largest)).model()
    return Spliced.unchecked(body=Discrete(means, counts / counts.sum()), tail=tail), counts


def drawn_body(body: Discrete, group_counts: Floats, generator: Generator) -> Discrete:
    """A batch of bodies with the Bayesian bootstrap's weights."""
    weights = generator.standard_gamma(group_counts, body.weights.shape)
    return body.replace_unchecked(weights=weights / weights.sum(axis=1, keepdims=True))


def drawn_tail(curves: Curves, largest: float | None, generator: Generator) -> Distribution:
    """A batch of tails. The curves come in order of their roughness, and so are shuffled."""
    return _padded(curves.capped(largest)).model(generator.permutation(len(curves.logs)))


class TailSizes(NamedTuple):
    """The observed smaller claims, reweighted as in the Bayesian bootstrap, and the tail of ``tail_quantile``."""

    claims: OrderedClaims
    k: int
    prior: TailPrior | None
    group_counts: np.ndarray
    best: Spliced
    warnings: list[str]
    parts: tuple[str, ...] = "body", "tail"
    largest: float | None = None

    @classmethod
    def of(cls, listing: Listing, k: int | None, prior: TailPrior | None, seed: int) -> Self:
        """From a listing's claims."""
        check_prior(prior)
        sample, largest = listing.sample, listing.largest
        are_few = listing.may_be_few and len(np.unique(sample[sample < listing.observation.cap])) < LEAST_CLAIMS
        claims = OrderedClaims.of(sample, float(listing.observation.cap), are_few)
        k = min(round(2 / 3 * len(sample)), claims.most_k) if are_few else checked_k(k, claims)
        curves = draw_curves(claims, k, prior or NO_PRIOR, DRAWS_FOR_MEDIAN, np.random.default_rng(seed))
        best, counts = median_claim(claims.ordering, curves, largest)
        warnings = other_than(data_warnings(sample, listing.observation, claims, k), "cap", "few")
        if len(sample) < FEW_CLAIMS:
            warnings.append(
                f"There are too few {listing.noun}s, {len(sample)}, to show a tail's shape, so the prior weighs "
                "much. Treat the figure as rough."
            )
        return cls(claims, k, prior, np.asarray(counts), best, warnings, largest=largest)

    def draw(self, count: int, generator: np.random.Generator, varied: Collection[str], is_first: bool) -> Distribution:
        """A batch in which only the ``varied`` parts differ from the best."""
        body, tail = repeated(self.best.parts(), count)
        if "body" in varied:
            body = drawn_body(body, self.group_counts, generator)
        if "tail" in varied:
            curves = draw_curves(self.claims, self.k, self.prior or NO_PRIOR, count, generator)
            tail = drawn_tail(curves, self.largest, generator)
        return Spliced.unchecked(body=body, tail=tail)

    def sentence(self, noun: str, with_prior: bool) -> str:
        """The model in words."""
        prior = f" Its prior: {self.prior.describe()}" if self.prior else " It has no prior."
        return (
            f"The size of each {noun} is one of the observed ones up to {figure(self.best.tail.threshold)}, and above "
            f"that follows the tail of solvjax severity.{prior if with_prior else ''}"
        )


class ObservedSizes(NamedTuple):
    """The observed amounts themselves, for a source that has too few to fit, such as a single event."""

    best: Discrete
    warnings: list[str]
    parts: tuple[str, ...] = ()

    @classmethod
    def of(cls, listing: Listing) -> Self:
        """From a listing's amounts."""
        values, counts = np.unique(listing.amounts, return_counts=True)
        text = (
            f"There are too few {listing.noun}s to show how large one can be: {len(listing.amounts):,}. Each future "
            f"one is taken to be like those, and at most {figure(values[-1])}, so the figure is likely too low."
        )
        return cls(Discrete(np.repeat(values, 2), np.repeat(counts / counts.sum() / 2, 2)), [text])

    def draw(self, count: int, generator: np.random.Generator, varied: Collection[str], is_first: bool) -> Distribution:
        """A batch of copies."""
        return cast(Distribution, repeated(self.best, count))

    def sentence(self, noun: str, with_prior: bool) -> str:
        """The model in words."""
        return f"The size of each {noun} is an observed one."


def _usable_refits(fit: Fit, count: int, seed: int) -> tuple[Distribution, int]:
    """The refits to so many resamples, less those that fail, and the number of those."""
    refits = resampled_fits(fit, count, seed)
    usable = np.asarray(refits.status) < Status.NOT_CONVERGED
    return jax.tree.map(lambda leaf: leaf[usable], refits.model), int(np.sum(~usable))


class FamilySizes(NamedTuple):
    """A named family, and its ``refits`` to resamples of the claims, for the first batch. Others get their own."""

    name: str
    fit: Fit
    refits: Distribution
    warnings: list[str]
    parts: tuple[str, ...] = ("claim size",)
    largest: float | None = None

    @classmethod
    def of(cls, listing: Listing, name: str, replicates: int | None, seed: int) -> Self:
        """From a listing's claims."""
        choice(name, "`model`", registry.severities())
        fit = registry.severities()[name].fit(listing.sample, **vars(listing.observation))
        fit.require_usable()
        warnings = other_than(fit.warnings, "variance", "cap")
        test = tail_fit(fit, listing.observation, np.sort(listing.sample), 0.995, 0.95, 499, seed)
        if test.p_value is not None and test.p_value < 0.05:
            warnings.append(
                f"The largest claims contradict the {name} model (p = {figure(test.p_value, 2)}), so do not use these "
                "figures or their intervals. Leave `model` out."
            )
        count = BATCH if replicates is None else min(max(replicates, 256), BATCH)
        refits, failed = _usable_refits(fit, count, seed)
        if failed > count / 2:
            raise InputError(f"Most refits of the {name} model fail, so it gives no interval. Choose another `model`.")
        if failed:
            warnings.append(f"{failed:,} of the first {count:,} refits of the {name} model failed. Such are left out.")
        return cls(name, fit, refits, warnings, largest=listing.largest)

    def _bounded(self, claim: Distribution, count: int | None = None) -> Distribution:
        if self.largest is None:
            return claim
        up_to_largest = Sharing.up_to(self.largest)
        return Share(claim, up_to_largest if count is None else repeated(up_to_largest, count))

    @property
    def best(self) -> Distribution:
        """The fitted distribution of a reported claim."""
        return self._bounded(self.fit.reported)

    def draw(self, count: int, generator: np.random.Generator, varied: Collection[str], is_first: bool) -> Distribution:
        """A batch of refits, or of copies of the best."""
        if self.parts[0] not in varied:
            return cast(Distribution, repeated(self.best, count))
        refits = self.refits if is_first else _usable_refits(self.fit, BATCH, int(generator.integers(2**32)))[0]
        rows = np.resize(generator.permutation(len(jax.tree.leaves(refits)[0])), count)
        models, copies = jax.tree.map(lambda leaf: leaf[rows], refits), repeated(self.fit.reported, count)
        return self._bounded(copies.replace_unchecked(model=models) if isinstance(copies, Truncated) else models, count)

    def sentence(self, noun: str, with_prior: bool) -> str:
        """The model in words."""
        return f"Each {noun} follows the {self.name} model, fitted to them all. The intervals hold only if it is right."
