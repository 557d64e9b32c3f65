"""Panels for next year's capital."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from solvjax.analyses.capital.calls import AnnualCapital
from solvjax.analyses.capital.figures import YearFigures
from solvjax.analyses.capital.forecast import Forecast
from solvjax.analyses.capital.observed import as_if_totals
from solvjax.analyses.capital.one_line import CapitalAnalysis
from solvjax.analyses.capital.several_lines import LinesAnalysis
from solvjax.core.text import percent
from solvjax.core.types import Document
from solvjax.models.compound import Year
from solvjax.report.drawings.inference import thinned
from solvjax.report.panels import DATA, MODEL, RIVAL, Panel, bars, label, panels, plain_ticks

_DRAWN_TAILS = 400


def _exceedance(axes: Axes, year: Year, figures: YearFigures, level: float, name: str, colour: str) -> None:
    probabilities = special.expit(np.linspace(special.logit((1 - level) / 3), 4, 100))
    totals = np.asarray(year.inverse_survival(probabilities))
    axes.loglog(totals[totals > 0], probabilities[totals > 0], color=colour, label=name)
    if figures.lower and figures.upper:
        probability = (1 - level) * (1.06 if name == "gross" else 1 / 1.06)  # which keeps two intervals apart
        axes.plot([figures.lower, figures.upper], [probability] * 2, "|-", color=colour, lw=1)
        axes.plot(figures.predictive or np.nan, probability, "D", color=colour, ms=4)


def _finish(axes: Axes, level: float, title: str, has_intervals: bool) -> None:
    axes.axhline(1 - level, color=DATA, linestyle=":", lw=0.8, label=f"{percent(level, 6)} level")
    if has_intervals:
        axes.plot([], [], "D-", color=DATA, ms=4, lw=1, label="interval, predictive")
    plain_ticks(axes.xaxis)
    label(axes, title, "total of the year", "probability of a larger total")


def distribution(axes: Axes, analysis: CapitalAnalysis, title: str | None = None) -> None:
    """The gross and the net total against their probability, with the observed years at next year's size."""
    level = analysis.forecast.settings.level
    parties = analysis.forecast.parties(analysis.treaty)
    for name, colour in ("gross", MODEL), ("net", RIVAL):
        if name in analysis.figures:
            _exceedance(axes, analysis.year(name), analysis.figures[name], level, name, colour)
            totals = np.sort(as_if_totals(analysis.forecast, parties[name]))[::-1]
            probabilities = (np.arange(len(totals)) + 0.7) / (len(totals) + 0.4)
            axes.plot(totals[totals > 0], probabilities[totals > 0], "o", color=colour, ms=4, mfc="none")
    observed = "observed years, as if" if analysis.observed.years else "the observed average"
    axes.plot([], [], "o", color=DATA, ms=4, mfc="none", label=observed)
    _finish(
        axes,
        level,
        title or f"The total of {analysis.forecast.listing.periods.target_name}",
        analysis.gross.lower is not None,
    )


def counts(axes: Axes, analysis: CapitalAnalysis) -> None:
    """The number of claims by year, as observed and as fitted, and next year's."""
    years = analysis.observed.years or []
    axes.bar(years, analysis.observed.counts, color=DATA, alpha=0.35, label="observed")
    listing = analysis.forecast.listing
    fitted = "fitted, reported so far" if listing.completion else "fitted"
    axes.plot(years, analysis.observed.expected_counts, color=MODEL, label=fitted)
    if listing.completion:
        unreported = analysis.observed.expected_counts * (1 / listing.completion.shares()[0] - 1)
        style: Document = {"fill": False, "hatch": "///", "edgecolor": DATA, "alpha": 0.5, "lw": 0}
        axes.bar(years, unreported, bottom=analysis.observed.counts, label="not yet reported", **style)
    axes.plot(listing.periods.target or 0, analysis.forecast.counts.rate, "o", color=MODEL, label="next year")
    axes.locator_params("x", integer=True)
    axes.set_ylim(top=1.35 * axes.get_ylim()[1])
    label(axes, f"The number of {listing.noun}s", "year", f"{listing.noun}s")


def tail(axes: Axes, forecast: Forecast) -> None:
    """The largest amounts of one source against their probability, with the fitted tail and its interval."""
    amounts, confidence = np.sort(forecast.listing.sample), forecast.settings.confidence
    size = len(amounts)
    highest = min(0.9, max(0.1, 100 / size))
    probabilities = np.geomspace(highest, min(0.3 / size, (1 - forecast.settings.level) / forecast.counts.rate), 60)
    drawn = forecast.sizes.draw(_DRAWN_TAILS, np.random.default_rng(forecast.settings.seed), forecast.parts, True)
    curves = np.asarray(drawn.inverse_survival(probabilities[:, None]))
    ends = np.nanquantile(curves, [(1 - confidence) / 2, (1 + confidence) / 2], axis=1, method="inverted_cdf")
    best = np.asarray(forecast.sizes.best.inverse_survival(probabilities))
    places = thinned(size)
    places = places[size - places - 0.3 <= highest * size]
    axes.fill_betweenx(probabilities, *ends, color=MODEL, alpha=0.2, lw=0, label=f"{percent(confidence)} interval")
    axes.loglog(amounts[places], (size - places - 0.3) / size, ".", color=DATA, label="observed, as if")
    axes.plot(best, probabilities, color=MODEL, label="fitted")
    axes.set_xlim(0.7 * min(best[0], amounts[places].min()), min(1.3 * ends.max(), 30 * max(best[-1], amounts[-1])))
    plain_ticks(axes.xaxis)
    noun = forecast.listing.noun
    label(axes, f"The tail of the {noun}s", noun, f"probability of a larger {noun}")


def sources(axes: Axes, analysis: CapitalAnalysis) -> None:
    """The quantile's interval when one part of the model varies alone, with that part's share of the variance."""
    parts = list(analysis.sources["gross"])
    for (name, own), colour, offset in zip(analysis.sources.items(), (MODEL, RIVAL), (-0.12, 0.12), strict=False):
        for row, (ends, share) in enumerate(own.values()):
            axes.plot([ends.lower, ends.upper], [row + offset] * 2, "|-", color=colour, label=None if row else name)
            axes.annotate(f"  {share:.0%}", (ends.upper, row + offset), color=colour, va="center", fontsize="small")
    axes.set_xscale("log")
    axes.set_yticks(range(len(parts)), parts)
    axes.set_ylim(len(parts) - 0.5, -0.5)
    axes.margins(x=0.12)
    plain_ticks(axes.xaxis)
    label(axes, "Where the uncertainty comes from", "the quantile's interval, and the share of its variance", "")


def retention(axes: Axes, analysis: CapitalAnalysis) -> None:
    """The net SCR, or the quantile if there is none, against the retention, with the tangent at the treaty's own."""
    own = next(row for row in analysis.by_retention if row.retention == analysis.treaty.leading_layers[0].retention)
    name = "quantile" if own.scr is None else "scr"
    retentions = np.array([row.retention for row in analysis.by_retention])
    axes.plot(retentions, [getattr(row, name) for row in analysis.by_retention], ".-", color=RIVAL)
    near = own.retention + np.ptp(retentions) * np.array([-0.12, 0.12])
    tangent = getattr(own, name) + getattr(own, f"{name}_slope") * (near - own.retention)
    axes.plot(near, tangent, "--", color=DATA, lw=1, label="the derivative at the treaty")
    axes.locator_params("x", nbins=5)
    label(axes, "Net capital against the retention", "retention", "net quantile" if own.scr is None else "net SCR")


def cost_against_capital(axes: Axes, analysis: CapitalAnalysis) -> None:
    """Each choice's expected cost against the capital that it saves, with the line on which the two break even."""
    choices = analysis.choices
    assert choices is not None
    varied = [choice for choice in choices.choices if choice.retention is not None]
    for count in dict.fromkeys(choice.reinstatements for choice in varied):
        own = sorted((each for each in varied if each.reinstatements == count), key=lambda each: each.retention or 0)
        name = "reinstatements as written" if count is None else f"{count} reinstatement(s)"
        axes.plot([choice.capital_saved for choice in own], [choice.cost for choice in own], ".-", lw=1, label=name)
    for choice, name, marker in (choices.as_written, "as written", "s"), (choices.best, "best", "*"):
        axes.plot(choice.capital_saved, choice.cost, marker, color="black", ms=11, mfc="none", label=name)
    saved = np.array([0, max(choice.capital_saved for choice in choices.choices)])
    axes.plot(saved, choices.cost_of_capital * saved, "--", color=DATA, lw=1, label="break-even")
    label(axes, "Cost against capital, as the retention varies", "capital saved", "expected cost")


@panels.register
def _(result: CapitalAnalysis) -> list[Panel]:
    wanted = {
        distribution: True,
        sources: result.sources,
        counts: result.observed.years,
        retention: result.by_retention,
        cost_against_capital: result.choices,
    }
    first, *others = [partial(draw, analysis=result) for draw, is_wanted in wanted.items() if is_wanted]
    return [first, *(partial(tail, forecast=own) for own in result.forecast.each_source), *others]


@panels.register
def _(result: AnnualCapital) -> list[Panel]:
    def draw(axes: Axes) -> None:
        level = result.forecast.settings.level
        _exceedance(axes, result.year, result.figures, level, result.party, MODEL)
        _finish(axes, level, f"The total of {result.forecast.listing.periods.target_name}", result.lower is not None)

    return [draw]


@panels.register
def _(result: LinesAnalysis) -> list[Panel]:
    series = {"alone": result.allocation.standalone, "allocated": result.allocation.allocation}
    unit = f"{result.party} {'SCR' if result.allocation.is_of_scr else 'quantile'}"
    shares = partial(bars, names=list(result.lines), series=series, title="The allocation", unit=unit)
    return [shares, *(partial(distribution, analysis=line, title=name) for name, line in result.lines.items())]
