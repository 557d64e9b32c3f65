"""Panels for the tail quantile, and for the models beside it."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from solvjax.analyses.claim_sizes.severity import SeverityAnalysis
from solvjax.core.text import percent
from solvjax.inference.tail.quantile import TailQuantile, quantile_of
from solvjax.report.drawings.inference import thinned
from solvjax.report.panels import DATA, MODEL, RIVAL, Panel, label, panels, plain_ticks, tick


def tail_band(axes: Axes, found: TailQuantile) -> None:
    """The largest claims against their probability, with the fitted tail and its interval at every level."""
    size = len(found.claims.every)
    highest = float(np.exp(-np.median(found.curves.cumulative_hazards[:, 0])))
    probabilities = np.geomspace(highest, min(0.3 / size, (1 - found.level) / 2), 60)
    estimate, lower, upper = np.transpose(
        [quantile_of(found.curves, 1 - each, found.confidence) for each in probabilities]
    )
    places = thinned(size)
    places = places[size - places <= 2 * highest * size]
    axes.fill_betweenx(
        probabilities, lower, upper, color=MODEL, alpha=0.2, lw=0, label=f"{percent(found.confidence)} interval"
    )
    axes.loglog(np.exp(found.claims.every[places]), (size - places - 0.3) / size, ".", color=DATA, label="observed")
    axes.plot(estimate, probabilities, color=MODEL, label="fitted tail")
    axes.axhline(1 - found.level, color=DATA, linestyle=":", label=f"{percent(found.level)} level")
    plain_ticks(axes.xaxis)
    label(axes, "The tail", "claim", "probability of a larger claim")


def by_threshold(axes: Axes, analysis: SeverityAnalysis) -> None:
    """The headline and its interval, as the tail takes in fewer claims."""
    thresholds, estimate, lower, upper = np.transpose([(at, *found) for _, at, found in analysis.by_threshold])
    interval = f"{percent(analysis.headline.confidence)} interval"
    axes.fill_between(thresholds, lower, upper, color=MODEL, alpha=0.2, lw=0, label=interval)
    axes.semilogx(thresholds, estimate, ".-", color=MODEL)
    axes.axvline(analysis.headline.threshold, color=DATA, linestyle=":", label="threshold used")
    axes.set_ylim(bottom=0)
    plain_ticks(axes.xaxis)
    label(axes, "The figure against the threshold", "threshold", f"{percent(analysis.headline.level)} quantile")


def side_by_side(axes: Axes, analysis: SeverityAnalysis) -> None:
    """Each model's quantile and interval, over the headline's."""
    axes.axvspan(analysis.lower, analysis.upper, color=MODEL, alpha=0.2, lw=0)
    axes.axvline(analysis.quantile, color=MODEL, label="headline")
    for is_rejected, marker, colour, name in (False, "o", DATA, "not rejected"), (True, "x", RIVAL, "rejected"):
        rows = {row: each.tail for row, each in enumerate(analysis.models) if bool(each.rejected) == is_rejected}
        if rows:
            axes.plot([tail.quantile for tail in rows.values()], list(rows), marker, color=colour, label=name)
        for row, tail in rows.items():
            if tail.lower is not None and tail.upper is not None:
                axes.plot([tail.lower, tail.upper], [row, row], color=colour)
    axes.set_xscale("log")
    axes.set_yticks(range(len(analysis.models)), [tick(each.name) for each in analysis.models])
    axes.invert_yaxis()
    plain_ticks(axes.xaxis)
    label(axes, "The models, in order of AIC", f"{percent(analysis.headline.level)} quantile", "")


@panels.register
def _(result: TailQuantile) -> list[Panel]:
    return [partial(tail_band, found=result)]


@panels.register
def _(result: SeverityAnalysis) -> list[Panel]:
    return [*panels(result.headline), partial(by_threshold, analysis=result), partial(side_by_side, analysis=result)]
