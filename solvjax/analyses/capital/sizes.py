"""The size of a claim: its best estimate, and batches of others that the claims leave plausible."""

from collections.abc import Collection
from typing import NamedTuple, Protocol, Self

import jax
import numpy as np

from solvjax.analyses.capital.listing import Listing
from solvjax.core.checks import choice
from solvjax.core.errors import InputError
from solvjax.core.remarks import other_than
from solvjax.core.status import Status
from solvjax.core.text import figure
from solvjax.core.types import PyTree
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.truncated import Truncated
from solvjax.fitting.fit import Fit
from solvjax.inference.diagnostics.tail_fit import tail_fit
from solvjax.inference.resampling.bootstrap import resampled_fits
from solvjax.inference.tail.bands import OrderedClaims
from solvjax.inference.tail.curves import Curves, draw_curves
from solvjax.inference.tail.prior import NO_PRIOR, TailPrior
from solvjax.inference.tail.quantile import check_prior, checked_k, data_warnings
from solvjax.models import registry
from solvjax.models.empirical import Discrete
from solvjax.models.spliced import Spliced

_BODY_GROUPS = 32
_PIECES_IN_STEPS_OF = 24
_DRAWS_FOR_MEDIAN = 2000
_MOST_REFITS = 4000


def repeated(tree: PyTree, count: int) -> PyTree:
    """A batch of copies."""
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *np.shape(leaf))), tree)


class Sizes(Protocol):
    """A source of claim distributions, whose error has the named ``parts``."""

    @property
    def best(self) -> Distribution: ...
    @property
    def parts(self) -> tuple[str, ...]: ...
    @property
    def warnings(self) -> list[str]: ...

    def draw(self, count: int, generator: np.random.Generator, varied: Collection[str]) -> Distribution:
        """A batch in which only the ``varied`` parts differ from the best."""
        ...

    def sentence(self) -> str:
        """The model in words."""
        ...


def _padded(curves: Curves) -> Curves:
    """The curves with pieces of no width added, so that many data sets share their compiled code."""
    spare = -curves.logs.shape[1] % _PIECES_IN_STEPS_OF
    return Curves(*(np.pad(table, ((0, 0), (0, spare)), "edge") for table in curves))


def _grouped_body(claims: OrderedClaims, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the number of the smaller claims in each of a few groups, which are finest near the tail."""
    size = len(claims.every)
    above = int(claims.above(threshold))
    cuts = size - np.round(np.geomspace(size, above, _BODY_GROUPS + 1)).astype(int)
    counts = np.diff(cuts)
    sums = np.diff(np.append(0, np.cumsum(np.exp(claims.every[: cuts[-1]])))[cuts])
    means = np.maximum.accumulate(sums / np.maximum(counts, 1))
    return np.minimum(means, np.exp(threshold)), counts


class TailSizes(NamedTuple):
    """The observed smaller claims, reweighted as in the Bayesian bootstrap, and the tail of ``tail_quantile``."""

    claims: OrderedClaims
    k: int
    prior: TailPrior | None
    group_counts: np.ndarray
    best: Spliced
    warnings: list[str]
    parts: tuple[str, ...] = "body", "tail"

    @classmethod
    def of(cls, listing: Listing, k: int | None, prior: TailPrior | None, seed: int) -> Self:
        """From a listing's claims."""
        check_prior(prior)
        claims = OrderedClaims.of(listing.amounts, float(listing.observation.cap))
        k = checked_k(k, claims)
        curves = draw_curves(claims, k, prior or NO_PRIOR, _DRAWS_FOR_MEDIAN, np.random.default_rng(seed))
        means, counts = _grouped_body(claims, curves.logs[0, 0])
        best = Spliced.unchecked(body=Discrete(means, counts / counts.sum()), tail=_padded(curves.median()).model())
        return cls(claims, k, prior, counts, best, data_warnings(listing.amounts, listing.observation, claims, k))

    def draw(self, count: int, generator: np.random.Generator, varied: Collection[str]) -> Distribution:
        """A batch in which only the ``varied`` parts differ from the best."""
        body, tail = repeated(self.best.parts(), count)
        if "body" in varied:
            weights = generator.standard_gamma(self.group_counts, (count, _BODY_GROUPS))
            body = body.replace_unchecked(weights=weights / weights.sum(axis=1, keepdims=True))
        if "tail" in varied:
            curves = draw_curves(self.claims, self.k, self.prior or NO_PRIOR, count, generator)
            tail = _padded(curves).model(generator.permutation(count))  # the draws come in order of their roughness
        return Spliced.unchecked(body=body, tail=tail)

    def sentence(self) -> str:
        """The model in words."""
        prior = f"Its prior: {self.prior.describe()}" if self.prior else "It has no prior."
        return (
            f"A claim is one of the observed ones up to {figure(self.best.tail.threshold)}, and above that follows the "
            f"tail of solvjax severity. {prior}"
        )


class FamilySizes(NamedTuple):
    """A named family, and its ``refits`` to resamples of the claims."""

    name: str
    fit: Fit
    refits: Distribution
    warnings: list[str]
    parts: tuple[str, ...] = ("claim size",)

    @classmethod
    def of(cls, listing: Listing, name: str, replicates: int, seed: int) -> Self:
        """From a listing's claims."""
        choice(name, "`model`", registry.severities())
        fit = registry.severities()[name].fit(listing.amounts, **vars(listing.observation))
        fit.require_usable()
        warnings = other_than(fit.warnings, "variance")
        test = tail_fit(fit, listing.observation, np.sort(listing.amounts), 0.995, 0.95, 499, seed)
        if test.p_value is not None and test.p_value < 0.05:
            warnings.append(
                f"The largest claims contradict the {name} model (p = {figure(test.p_value, 2)}), so do not use these "
                "figures or their intervals. Leave `model` out."
            )
        refits = resampled_fits(fit, min(max(replicates, 256), _MOST_REFITS), seed)
        usable = np.asarray(refits.status) < Status.NOT_CONVERGED
        if usable.mean() < 0.5:
            raise InputError(f"Most refits of the {name} model fail, so it gives no interval. Choose another `model`.")
        if not usable.all():
            warnings.append(
                f"{np.sum(~usable):,} of {usable.size:,} refits of the {name} model failed, and are left out."
            )
        return cls(name, fit, jax.tree.map(lambda leaf: leaf[usable], refits.model), warnings)

    @property
    def best(self) -> Distribution:
        """The fitted distribution of a reported claim."""
        return self.fit.reported

    def draw(self, count: int, generator: np.random.Generator, varied: Collection[str]) -> Distribution:
        """A batch of refits, or of copies of the best."""
        copies = repeated(self.best, count)
        if self.parts[0] not in varied:
            return copies
        rows = np.resize(generator.permutation(len(jax.tree.leaves(self.refits)[0])), count)
        models = jax.tree.map(lambda leaf: leaf[rows], self.refits)
        return copies.replace_unchecked(model=models) if isinstance(copies, Truncated) else models

    def sentence(self) -> str:
        """The model in words."""
        return (
            f"A claim follows the {self.name} model, fitted to all the claims. The intervals hold only if it is right."
        )
