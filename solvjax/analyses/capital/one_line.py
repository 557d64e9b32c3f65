"""The result for one line of business."""

import dataclasses
from typing import Self

from solvjax.analyses.capital import programme
from solvjax.analyses.capital.forecast import Forecast, Settings, YearFigures
from solvjax.analyses.capital.listing import Basis
from solvjax.analyses.capital.observed import ObservedYears
from solvjax.analyses.capital.sizes import TailSizes
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure, percent
from solvjax.core.types import Document
from solvjax.inference.tail.quantile import USUAL_PRIOR, Interval
from solvjax.models.compound import Compound
from solvjax.models.treaties import Sharing, Tower
from solvjax.runtime.threads import Pool


def parties(tower: Tower) -> dict[str, Sharing | None]:
    """Whose totals are wanted. They all have one form, so that they share their compiled code."""
    if not tower.layers and not tower.quota_share:
        return {"gross": None}
    kept = tower.kept()
    return {"gross": kept.whole(), "ceded": kept.rest(), "net": kept}


def _replicates_note(figures: dict[str, YearFigures], settings: Settings) -> str:
    if not settings.replicates:
        return "The replicates were skipped."
    upper = max(own.upper_error or 0 for own in figures.values())
    predictive = max(own.predictive_error or 0 for own in figures.values())
    return (
        f"lower, upper: the {percent(settings.confidence)} interval, from {settings.replicates:,} models that the data "
        "leave plausible. predictive: the quantile of their average, which includes parameter risk. Drawing those "
        f"models leaves a standard error of up to {percent(upper, 2)} in an upper end, and {percent(predictive, 2)} in "
        "a predictive quantile. More `replicates` steady them."
    )


def figures_tables(figures: dict[str, YearFigures], settings: Settings) -> list[Table]:
    """The quantiles, and then the means and the SCRs, each with its interval."""
    quantiles = [(name, own.quantile, own.lower, own.upper, own.predictive) for name, own in figures.items()]
    means = [
        (name, own.mean, own.mean_lower, own.mean_upper, own.scr, own.scr_lower, own.scr_upper)
        for name, own in figures.items()
    ]
    note = _replicates_note(figures, settings)
    title = f"The {percent(settings.level, 6)} quantile of next year's total"
    return [
        Table(title, ("", "quantile", "lower", "upper", "predictive"), quantiles, note),
        Table(
            "The mean, and the SCR net of it",
            ("", "mean", "mean lower", "mean upper", "SCR", "SCR lower", "SCR upper"),
            means,
        ),
    ]


def answer_sentences(figures: dict[str, YearFigures], tower: Tower, settings: Settings) -> list[str]:
    """The gross figures, and any net ones."""
    sentences = [figures["gross"].sentence("Next year's gross total", settings)]
    if "net" in figures:
        unlimited = " Reinstatements are taken as unlimited and free." * bool(tower.layers)
        sentences.append(figures["net"].sentence(f"Net of {tower}, it", settings) + unlimited)
    return sentences


def _alternatives(forecast: Forecast, sharing: Sharing | None) -> dict[str, float]:
    """The best model's quantile under other choices."""
    settings = forecast.settings
    changes: dict[str, Document] = {}
    if forecast.counts.has_trend:
        changes["the average count, without trend"] = {"trend": "none"}
    if forecast.counts.has_trend and forecast.counts.line.level_from is not None:
        changes["the trend continued"] = {"trend": "continued"}
    if isinstance(forecast.sizes, TailSizes):
        k = forecast.sizes.k
        changes["no prior" if settings.prior else "the usual prior"] = {
            "prior": None if settings.prior else USUAL_PRIOR
        }
        changes["half as many claims in the tail"] = {"k": max(k // 2, 10)}
        changes["twice as many"] = {"k": min(2 * k, forecast.sizes.claims.most_k)}
    fixed = dataclasses.replace(settings, counts=forecast.counts.family)
    others = {name: Forecast.of(forecast.listing, dataclasses.replace(fixed, **own)) for name, own in changes.items()}
    return {name: float(other.year(sharing).checked_inverse(1 - settings.level)[0]) for name, other in others.items()}


class ByParty(Result):
    """A year's ``figures``: gross, and under a treaty also ceded and net."""

    figures: dict[str, YearFigures]

    @property
    def gross(self) -> YearFigures:
        """The figures before reinsurance."""
        return self.figures["gross"]

    @property
    def ceded(self) -> YearFigures | None:
        """The reinsurer's."""
        return self.figures.get("ceded")

    @property
    def net(self) -> YearFigures | None:
        """The insurer's, after reinsurance."""
        return self.figures.get("net")


class CapitalAnalysis(ByParty):
    """Next year's ``figures``, gross and under any ``treaty``, with the checks of the model."""

    forecast: Forecast
    basis: Basis
    treaty: Tower
    observed: ObservedYears
    sources: dict[str, dict[str, tuple[Interval, float]]]
    alternatives: dict[str, dict[str, float]]
    by_retention: list[programme.AtRetention]
    exhaustion: dict[str, dict[int, float]]
    reinstatements: int | None = static()

    @classmethod
    def of(cls, forecast: Forecast, basis: Basis, tower: Tower, reinstatements: int | None) -> Self:
        """Work everything out."""
        sharings = parties(tower)
        own = {name: sharing for name, sharing in sharings.items() if name != "ceded"}
        counts = sorted({0, 1, 2, 3, 5, reinstatements or 0})

        def of_best_model() -> tuple[ObservedYears, Document, list[programme.AtRetention], Document]:
            alternatives = {name: _alternatives(forecast, sharing) for name, sharing in own.items()}
            observed = ObservedYears.of(forecast, sharings["gross"])
            return (
                observed,
                alternatives,
                programme.by_retention(forecast, tower),
                programme.exhaustion(forecast, tower, counts),
            )

        # The best model's small programs compile beside the replicates' large one.
        with Pool(1) as pool:
            side = pool.submit(of_best_model)
            sources = {name: forecast.sources(sharing) for name, sharing in own.items() if forecast.settings.replicates}
            figures = {name: forecast.figures(sharing) for name, sharing in sharings.items()}
        observed, alternatives, by_retention, exhaustion = side.result()
        return cls(
            figures, forecast, basis, tower, observed, sources, alternatives, by_retention, exhaustion, reinstatements
        )

    def year(self, party: str = "gross") -> Compound:
        """The best model of the ``gross``, ``ceded`` or ``net`` total."""
        return self.forecast.year(parties(self.treaty)[party])

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        forecast = self.forecast
        warnings = [*self.observed.warnings(self.gross.mean), *forecast.sizes.warnings, *forecast.listing.warnings]
        span = forecast.listing.periods.lengths.sum()
        if span < 5:
            warnings.append(f"The claims span only {span:.2g} year(s), which say little of how years differ.")
        if forecast.counts.has_trend and forecast.counts.line.level_from is None:
            warnings.append(
                "The trend in the counts is extrapolated. If the business has changed size, give `exposure`."
            )
        for layer, chances in self.exhaustion.items():
            if self.reinstatements is not None and chances[self.reinstatements] > (1 - forecast.settings.level) / 10:
                warnings.append(
                    f"With {self.reinstatements} reinstatement(s), {layer} runs out in "
                    f"{percent(chances[self.reinstatements], 2)} of years. The net figures take the cover as "
                    "unlimited, so they are too low."
                )
        for name, own in self.figures.items():
            # An infinite gross mean is also the net or the ceded one.
            is_repeated = name != "gross" and own.infinite_mean_chance == self.gross.infinite_mean_chance
            warnings += (own._replace(infinite_mean_chance=None) if is_repeated else own).warnings(name)
        return warnings

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        settings = self.forecast.settings
        sources = {
            name: {
                part: {"lower": ends.lower, "upper": ends.upper, "share": share} for part, (ends, share) in own.items()
            }
            for name, own in self.sources.items()
        }
        return {
            **{name: own.to_dict() for name, own in self.figures.items()},
            "level": settings.level,
            "confidence": settings.confidence,
            "treaty": str(self.treaty) or None,
            "counts": self.forecast.counts.to_dict(),
            "model": settings.model or "tail",
            "prior": dict(vars(settings.prior)) if settings.prior and not settings.model else None,
            "observed": self.observed.to_dict(),
            "sources": sources,
            "alternatives": self.alternatives,
            "by_retention": [row._asdict() for row in self.by_retention],
            "exhaustion": {
                layer: {str(n): chance for n, chance in own.items()} for layer, own in self.exhaustion.items()
            },
        }

    def _sources_sentences(self) -> list[str]:
        if not self.sources:
            return []
        name = list(self.sources)[-1]
        shares = ", ".join(f"{part} {share:.0%}" for part, (_, share) in self.sources[name].items())
        return [f"The uncertainty in the {name} quantile comes from: {shares}."]

    def _doubt_tables(self) -> list[Table]:
        sources = [
            (f"{name}, {part}", ends.lower, ends.upper, f"{share:.0%}")
            for name, own in self.sources.items()
            for part, (ends, share) in own.items()
        ]
        note = (
            "Each row varies one part of the model alone, in a few hundred draws, so its ends are rough. "
            "share: of the variance of the quantile's logarithm."
        )
        choices = [
            (choice, *(own[choice] for own in self.alternatives.values())) for choice in self.alternatives["gross"]
        ]
        return [
            Table("Where the uncertainty comes from", ("", "lower", "upper", "share"), sources, note),
            Table("The quantile under other choices", ("choice", *self.alternatives), choices),
        ]

    def summary(self) -> Summary:
        forecast = self.forecast
        answer = [
            *answer_sentences(self.figures, self.treaty, forecast.settings),
            " ".join([self.observed.sentence(self.gross.mean), *self._sources_sentences()]),
            forecast.counts.sentence(),
            forecast.sizes.sentence(),
            self.basis.sentence(),
        ]
        tables = [
            *figures_tables(self.figures, forecast.settings),
            *self._doubt_tables(),
            programme.retention_table(self.by_retention),
            programme.exhaustion_table(self.exhaustion),
            self.observed.table(),
        ]
        span = figure(forecast.listing.periods.lengths.sum(), 3)
        title = f"Next year's capital, from {len(forecast.listing.amounts):,} claims in {span} years"
        return Summary(title, answer, [table for table in tables if table.rows], self.warnings)
