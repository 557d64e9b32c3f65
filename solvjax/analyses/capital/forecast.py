"""Next year's total for one line of business, with the error of its counts and of its claim sizes."""

import dataclasses
import functools
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple, Self

import numpy as np

from solvjax.analyses.capital.listing import Listing
from solvjax.analyses.capital.sizes import FamilySizes, Sizes, TailSizes, repeated
from solvjax.capital.replicated_years import (
    POINTS,
    Models,
    Years,
    mixture_error,
    mixture_quantile,
    points_among,
    replicated_years,
    upper_end_error,
    with_close_points,
)
from solvjax.core.checks import probability, whole
from solvjax.core.errors import InputError
from solvjax.core.text import figure, percent
from solvjax.core.types import Document
from solvjax.inference.counts import CountFit, fit_counts
from solvjax.inference.tail.prior import TailPrior
from solvjax.inference.tail.quantile import USUAL_PRIOR, Interval
from solvjax.models.compound import Compound
from solvjax.models.compound.distribution import LEAST_CHANCE
from solvjax.models.compound.grid import cells_for
from solvjax.models.counts import Frequency
from solvjax.models.treaties import Share, Sharing
from solvjax.runtime.threads import one_blas_thread

_BATCH = 2048
_PILOT = 256
_FOR_EACH_PART = 512
_LEAST_CELLS = 256


@dataclasses.dataclass(frozen=True)
class Settings:
    """A user's choices of model and of figures."""

    level: float = 0.995
    confidence: float = 0.95
    replicates: int = 1000
    seed: int = 0
    counts: str = "auto"
    trend: str = "auto"
    model: str | None = None
    k: int | None = None
    prior: TailPrior | None = USUAL_PRIOR

    def __post_init__(self) -> None:
        probability(self.level, "level")
        probability(self.confidence, "confidence", 0.95)
        whole(self.seed, "seed", 0, 2**32 - 1)
        if whole(self.replicates, "replicates", 0, 10_000_000):
            whole(self.replicates, "replicates", math.ceil(2 / (1 - self.confidence) - 1e-9))
        if not 0.5 <= self.level <= 1 - 10 * LEAST_CHANCE:
            raise InputError(f"level is {self.level}, but a year's capital needs one from 0.5 to 0.999999.")
        if self.model is not None and (self.k is not None or repr(self.prior) != repr(USUAL_PRIOR)):
            raise InputError("`k` and the prior belong to the usual tail, which a named `model` replaces. Give one.")


class YearFigures(NamedTuple):
    """A year's figures under the best model, and what the doubt about that model adds. None marks what does not exist.

    ``scr`` is the quantile less the mean. ``predictive`` is the quantile of the average of all the plausible models.
    ``upper_error`` and ``predictive_error`` are relative standard errors, from drawing only so many of those.
    """

    quantile: float
    mean: float
    scr: float | None
    lower: float | None = None
    upper: float | None = None
    predictive: float | None = None
    mean_lower: float | None = None
    mean_upper: float | None = None
    scr_lower: float | None = None
    scr_upper: float | None = None
    infinite_mean_chance: float | None = None
    numerical_error: float = 0.0
    failed: int = 0
    upper_error: float | None = None
    predictive_error: float | None = None

    @classmethod
    def of(cls, quantile: float, mean: float, numerical_error: float = 0.0) -> Self:
        """The best model's figures alone."""
        return cls(quantile, mean, quantile - mean if math.isfinite(mean) else None, numerical_error=numerical_error)

    def with_doubt(self, years: Years, points: np.ndarray, settings: Settings) -> Self:
        """These figures, with the intervals and the predictive quantile from the years of plausible models."""
        usable = ~np.isnan(years.quantile) & ~np.isnan(years.capped_mean) & ~np.isnan(years.beyond).any(axis=1)
        quantiles, means, capped_means, beyond = (np.asarray(table)[usable] for table in years)
        _, lower, upper = Interval.of(quantiles, settings.confidence)
        _, mean_lower, mean_upper = Interval.of(means, settings.confidence)
        _, scr_lower, scr_upper = Interval.of(quantiles - capped_means, settings.confidence)
        return self._replace(
            lower=lower,
            upper=upper,
            predictive=mixture_quantile(points, beyond, settings.level),
            mean_lower=mean_lower,
            mean_upper=mean_upper,
            scr_lower=None if self.scr is None else scr_lower,
            scr_upper=None if self.scr is None else scr_upper,
            infinite_mean_chance=float(np.isinf(means).mean()),
            failed=int(np.sum(~usable)),
            upper_error=upper_end_error(quantiles, settings.confidence),
            predictive_error=mixture_error(points, beyond, settings.level),
        )

    def to_dict(self) -> Document:
        """The figures by name."""
        return self._asdict()

    def sentence(self, subject: str, settings: Settings) -> str:
        """The figures in words."""
        text = f"{subject} has a {percent(settings.level, 6)} quantile of {figure(self.quantile)}"
        if self.predictive is None:
            text += "."
        else:
            text += (
                f", with a {percent(settings.confidence)} interval from {figure(self.lower)} to {figure(self.upper)}. "
                f"With parameter risk, the predictive quantile is {figure(self.predictive)}."
            )
        if self.scr is None:
            return f"{text} Its mean is infinite, so there is no SCR."
        ends = "" if self.scr_lower is None else f" ({figure(self.scr_lower)} to {figure(self.scr_upper)})"
        return f"{text} Less the mean of {figure(self.mean)}, the SCR is {figure(self.scr)}{ends}."

    def warnings(self, basis: str) -> list[str]:
        """What a reader of these figures must know."""
        warnings = []
        if self.scr is not None and (self.infinite_mean_chance or 0) > 0.025:
            warnings.append(
                f"The claims leave a chance of {percent(self.infinite_mean_chance or 0, 2)} that the {basis} mean is "
                "infinite. For the SCR's interval, the means cap a claim at the size of once in a million years."
            )
        if self.scr is not None and self.scr < 0:
            warnings.append(f"The {basis} mean exceeds the quantile, since it comes from still rarer claims.")
        if not self.numerical_error <= 1e-3:
            warnings.append(f"The {basis} quantile may have a numerical error of {percent(self.numerical_error, 2)}.")
        if self.failed:
            warnings.append(f"{self.failed:,} replicates gave no {basis} quantile, and are left out.")
        return warnings


@dataclasses.dataclass(frozen=True)
class Forecast:
    """The fitted counts and claim sizes of a ``listing``. ``stream`` keeps the draws of several lines apart."""

    listing: Listing
    counts: CountFit
    sizes: Sizes
    settings: Settings
    stream: int = 0

    @classmethod
    def of(cls, listing: Listing, settings: Settings, stream: int = 0) -> Self:
        """Fit both."""
        counts = fit_counts(listing.periods.years, listing.counts, listing.volumes, settings.counts, settings.trend)
        sizes: Sizes
        if settings.model is None:
            sizes = TailSizes.of(listing, settings.k, settings.prior, settings.seed)
        else:
            sizes = FamilySizes.of(listing, settings.model, settings.replicates, settings.seed)
        return cls(listing, counts, sizes, settings, stream)

    @property
    def parts(self) -> tuple[str, ...]:
        """The sources of error."""
        return "counts", *self.sizes.parts

    @property
    def cells(self) -> int:
        """The length of each replicate's grid."""
        return cells_for(self.counts.rate, _LEAST_CELLS)

    def year(self, sharing: Sharing | None = None, frequency: Frequency | None = None) -> Compound:
        """The best model of the total of a party's parts."""
        claim = self.sizes.best if sharing is None else Share(self.sizes.best, sharing)
        return Compound(frequency or self.counts.model, claim)

    def models(self, count: int, varied: Collection[str]) -> Iterator[Models]:
        """Batches of plausible models, in which only the ``varied`` parts differ from the best."""
        for number, first in enumerate(range(0, count, _BATCH)):
            size = min(_BATCH, count - first)
            generator = np.random.default_rng([self.settings.seed, self.stream, number])
            counts = self.counts.draw(size, generator) if "counts" in varied else repeated(self.counts.model, size)
            with one_blas_thread():
                claims = self.sizes.draw(size, generator, varied)
            yield Models(counts, claims)

    @functools.cached_property
    def _first_batch(self) -> Models:
        """The first of the replicates' models, which each party and the pilot share."""
        return next(self.models(self.settings.replicates, self.parts))

    def best_figures(self, sharing: Sharing | None = None) -> YearFigures:
        """The figures without their errors."""
        year = self.year(sharing)
        quantile, error = np.asarray(year.checked_inverse(1 - self.settings.level)).tolist()
        if math.isnan(quantile):
            raise InputError("The year's total cannot be computed for so heavy a tail. Check the largest claims.")
        return YearFigures.of(quantile, float(year.mean()), error)

    def replicates(self, sharing: Sharing | None = None) -> tuple[Years, np.ndarray]:
        """The years of the plausible models, and the points of their probabilities."""
        count = self.settings.replicates
        run = functools.partial(replicated_years, sharing=sharing, level=self.settings.level, cells=self.cells)
        pilot = run([self._first_batch.rows(slice(_PILOT))], points=np.zeros(POINTS))

        def of_all(points: np.ndarray) -> Years:
            return run([self._first_batch] if count <= _BATCH else self.models(count, self.parts), points=points)

        with one_blas_thread():  # once for all the batches, since setting it waits for a thread
            return with_close_points(of_all, points_among(np.asarray(pilot.quantile)), self.settings.level)

    def figures(self, sharing: Sharing | None = None) -> YearFigures:
        """All the figures for the total of a party's parts."""
        best = self.best_figures(sharing)
        return best.with_doubt(*self.replicates(sharing), self.settings) if self.settings.replicates else best

    def sources(self, sharing: Sharing | None = None) -> dict[str, tuple[Interval, float]]:
        """For each source of error alone: the quantile's interval, and its share of the variance of the log."""
        intervals = {}
        variances = {}
        for part in self.parts:
            batches = self.models(_FOR_EACH_PART, [part])
            found = np.asarray(
                replicated_years(batches, sharing, self.settings.level, np.zeros(POINTS), self.cells).quantile
            )
            intervals[part] = Interval.of(found[~np.isnan(found)], self.settings.confidence)
            variances[part] = float(np.log(found[found > 0]).var()) if (found > 0).any() else 0.0
        return {part: (intervals[part], variances[part] / (sum(variances.values()) or 1)) for part in self.parts}
