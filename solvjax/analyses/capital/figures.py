"""A year's figures with their intervals, and how they are told."""

import math
from typing import NamedTuple, Self

import numpy as np

from solvjax.analyses.capital.settings import Settings
from solvjax.capital.replicated_years import Years, mixture_error, mixture_quantile, upper_end_error
from solvjax.core.result import Table
from solvjax.core.text import Approximate, about, figure, percent
from solvjax.core.types import Document
from solvjax.inference.tail.quantile import Interval
from solvjax.models.treaties import Sharing


def _digits(error: float | None) -> int:
    """The significant digits of a figure with this relative standard error."""
    return 3 if (error or 0) < 0.01 else 2 if (error or 0) < 0.3 else 1


def _lower_end(draws: np.ndarray, confidence: float, estimate: float, is_sum: bool) -> float:
    """The interval's lower end.

    Among many lines, some draw a very heavy tail in nearly every replicate, which can lift all of those above the
    estimate. The end for such a sum is lowered by the factor that brings their first quartile down to the estimate.
    """
    lower, quartile = np.quantile(draws, [(1 - confidence) / 2, max(0.25, 1 - confidence)], method="inverted_cdf")
    if is_sum and 0 < estimate < quartile:
        lower = lower * estimate / quartile if quartile < math.inf else 0.0
    return float(min(lower, estimate))


class YearFigures(NamedTuple):
    """A year's figures under the best model, and what parameter uncertainty adds. None marks what does not exist.

    ``scr`` is the quantile less the mean. ``predictive`` is the quantile of the average of all the plausible models,
    and ``predictive_scr`` is that less the same mean. ``upper_error`` and ``predictive_error`` are relative standard
    errors, from drawing only so many ``replicates``.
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
    replicates: int | None = None
    is_simulated: bool = False
    """If so, ``numerical_error`` is two standard errors."""

    @classmethod
    def of(cls, quantile: float, mean: float, numerical_error: float = 0.0) -> Self:
        """The best model's figures alone."""
        return cls(quantile, mean, quantile - mean if math.isfinite(mean) else None, numerical_error=numerical_error)

    @property
    def predictive_scr(self) -> float | None:
        """The predictive quantile less the best estimate of the mean."""
        return None if self.predictive is None or self.scr is None else self.predictive - self.mean

    def with_uncertainty(
        self, years: Years, points: np.ndarray, settings: Settings, is_sum: bool = False, overall: Sharing | None = None
    ) -> Self:
        """These figures, with the intervals and the predictive quantile from the years of plausible models."""
        usable = ~np.isnan(years.quantile) & ~np.isnan(years.capped_mean) & ~np.isnan(years.beyond).any(axis=1)
        quantiles, means, capped_means, beyond = (np.asarray(table)[usable] for table in years)
        predictive = mixture_quantile(points, beyond, settings.level)
        if self.is_simulated:  # a tower's atoms can lead the interpolation beyond every model's own quantile
            predictive = float(np.clip(predictive, quantiles.min(), quantiles.max()))
        predictive_error = mixture_error(points, beyond, settings.level)
        if overall is not None:
            quantiles, predictive = np.asarray(overall.of(quantiles)), float(overall.of(np.asarray(predictive)))

        def ends(draws: np.ndarray, estimate: float) -> tuple[float, float]:
            upper = Interval.of(draws, settings.confidence).upper
            return _lower_end(draws, settings.confidence, estimate, is_sum), max(upper, estimate)

        lower, upper = ends(quantiles, self.quantile)
        mean_lower, mean_upper = ends(means, self.mean)
        scr_lower = scr_upper = None
        if self.scr is not None and self.scr >= 0:
            scr_lower, scr_upper = ends(np.maximum(quantiles - capped_means, 0), self.scr)
        return self._replace(
            lower=lower,
            upper=upper,
            predictive=predictive,
            mean_lower=mean_lower,
            mean_upper=mean_upper,
            scr_lower=scr_lower,
            scr_upper=scr_upper,
            infinite_mean_chance=float(np.isinf(means).mean()),
            failed=int(np.sum(~usable)),
            upper_error=upper_end_error(quantiles, settings.confidence),
            predictive_error=predictive_error,
            replicates=len(usable),
        )

    def to_dict(self) -> Document:
        """The figures by name."""
        return self._asdict() | {"predictive_scr": self.predictive_scr}

    def shown(self, *names: str) -> list[Approximate | None]:
        """Some figures, each to the digits that the simulation leaves it."""
        errors = {"upper": self.upper_error, "predictive": self.predictive_error}
        digits = {name: _digits(next((error for kind, error in errors.items() if kind in name), 0)) for name in names}
        return [Approximate.of(getattr(self, name), digits[name]) for name in names]

    def sentence(self, subject: str, settings: Settings) -> str:
        """The figures in words."""
        names = "lower", "upper", "predictive", "scr_lower", "scr_upper", "predictive_scr"
        lower, upper, predictive, scr_lower, scr_upper, predictive_scr = map(figure, self.shown(*names))
        text = f"{subject} has a {percent(settings.level, 6)} quantile of {about(self.quantile)}"
        if self.predictive is not None:
            text += f", with a {percent(settings.confidence)} interval from {lower} to {upper}"
        if self.scr is None:
            text += ". Its mean is infinite, so there is no SCR."
        else:
            ends = "" if self.scr_lower is None else f" ({scr_lower} to {scr_upper})"
            text += f". Less the mean of {about(self.mean)}, the SCR is {about(self.scr)}{ends}."
        if self.predictive is None:
            return text
        less_the_mean = "" if self.scr is None else f", and the predictive SCR {predictive_scr}"
        return f"{text} With parameter risk, the predictive quantile is {predictive}{less_the_mean}."

    def warnings(self, party: str, bounds: str = "`max_claim`") -> list[str]:
        """What a reader of these figures must know. ``bounds`` names the options that would make the mean finite."""
        warnings = []
        remedy = f"No real book's is: bound the tail with {bounds}, from the sums insured or a policy limit."
        if self.scr is None:
            warnings.append(f"The {party} mean is infinite. {remedy}")
        elif (self.infinite_mean_chance or 0) > 0.025:
            probability = percent(self.infinite_mean_chance or 0, 2)
            warnings.append(f"The posterior probability of an infinite {party} mean is {probability}. {remedy}")
        if self.scr is not None and self.scr < 0:
            warnings.append(
                f"The {party} mean exceeds the quantile, since it comes from still rarer claims. So the SCR is "
                "negative, and has no interval."
            )
        if not self.numerical_error <= (0.01 if self.is_simulated else 1e-3):
            warnings.append(f"The {party} quantile may have a numerical error of {percent(self.numerical_error, 2)}.")
        if self.failed:
            warnings.append(f"{self.failed:,} replicates gave no {party} quantile, and are left out.")
        return warnings


def warnings_of(figures: dict[str, YearFigures], bounds: str = "`max_claim`") -> list[str]:
    """The warnings of each party. An infinite gross mean is also the net or the ceded one, and is told once."""
    found = [text for party, own in figures.items() for text in own.warnings(party, bounds)]
    infinite = [text for text in found if "infinite" in text]
    return [text for text in found if text not in infinite[1:]]


def _replicates_note(figures: dict[str, YearFigures], settings: Settings) -> str:
    if settings.replicates == 0:
        return "The replicates were skipped."
    count = max(own.replicates or settings.replicates or 0 for own in figures.values())
    upper = max(own.upper_error or 0 for own in figures.values())
    predictive = max(own.predictive_error or 0 for own in figures.values())
    return (
        f"lower, upper: the {percent(settings.confidence)} interval, from up to {count:,} models that the data "
        "leave plausible. predictive: the quantile of their average, which includes parameter risk. Drawing those "
        f"models leaves a standard error of up to {percent(upper, 2)} in an upper end, and {percent(predictive, 2)} in "
        "a predictive quantile. More `replicates` steady them."
    )


def figures_tables(figures: dict[str, YearFigures], settings: Settings) -> list[Table]:
    """The quantiles, and then the means and the SCRs, each with its interval."""
    of_quantile = "quantile", "lower", "upper", "predictive"
    of_scr = "mean", "mean_lower", "mean_upper", "scr", "scr_lower", "scr_upper", "predictive_scr"
    quantiles, scrs = (
        [(party, *own.shown(*names)) for party, own in figures.items()] for names in (of_quantile, of_scr)
    )
    title = f"The {percent(settings.level, 6)} quantile of the year's total"
    header = "", "mean", "mean lower", "mean upper", "SCR", "SCR lower", "SCR upper", "predictive SCR"
    return [
        Table(title, ("", *of_quantile), quantiles, _replicates_note(figures, settings)),
        Table("The mean, and the SCR net of it", header, scrs),
    ]
