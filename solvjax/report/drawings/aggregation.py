"""Panels for capital aggregation."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from solvjax.analyses.aggregate import Aggregation
from solvjax.analyses.dependence.result import DependenceAnalysis
from solvjax.capital.allocation.result import CapitalDerivatives
from solvjax.core.text import decimals
from solvjax.report.panels import DATA, MODEL, Panel, bars, label, panels, plain_ticks, tick


def heat_map(axes: Axes, result: CapitalDerivatives) -> None:
    """The tail correlations."""
    matrix = result.tail_correlation
    names = [tick(name) for name in result.lines]
    limit = max(1, np.nan_to_num(np.abs(matrix)).max())
    axes.figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit), ax=axes)
    if len(names) <= 25:
        axes.set_xticks(range(len(names)), names, rotation=45, ha="right")
        axes.set_yticks(range(len(names)), names)
    for (row, column), value in np.ndenumerate(matrix if len(names) <= 7 else np.empty((0, 0))):
        colour = "white" if abs(value) > 0.6 * limit else "black"
        axes.text(
            column,
            row,
            decimals(value, ".2f"),
            ha="center",
            va="center",
            color=colour,
            size="small",
        )
    label(axes, "Tail correlation", "", "")


@panels.register
def _(result: CapitalDerivatives) -> list[Panel]:
    series = {"stand-alone": result.standalone * np.abs(result.exposures), "allocated": result.allocation}
    title = f"Capital at {result.measure}"
    return [
        partial(bars, names=result.lines, series=series, title=title, unit="capital"),
        partial(heat_map, result=result),
    ]


@panels.register
def _(result: Aggregation) -> list[Panel]:
    def errors(axes: Axes) -> None:
        for (name, worst), marker in zip(result.worst_errors().items(), "os^vDx", strict=False):
            axes.plot(100 * np.array(result.shifts), 100 * worst, marker=marker, label=name)
        label(axes, "Formula error by mix", "move in one exposure, %", "largest error, % of capital")

    return [*panels(result.derivatives), *([errors] if result.estimates else [])]


def joint_extremes(axes: Axes, result: DependenceAnalysis) -> None:
    """The probability that one line is large given another is, in the data and under each copula."""
    beyond = 1 - result.extremes.levels
    for candidate in result.candidates:
        style = ":" if candidate.is_rejected else "-"
        axes.plot(1 / beyond, candidate.tail_test.expected / beyond, style, label=candidate.name)
    axes.plot(1 / beyond, result.extremes.observed / beyond, "o", color=DATA, label="observed")
    axes.set_xscale("log")
    plain_ticks(axes.xaxis)
    label(
        axes, "Joint extremes (dotted: rejected)", "both lines beyond their 1 in", "probability of one, given the other"
    )
    axes.set_ylim(0, 1.6 * axes.get_ylim()[1])
    axes.legend(frameon=False, fontsize="x-small", ncols=2, loc="upper left")


def capital_by_copula(axes: Axes, result: DependenceAnalysis) -> None:
    """Each copula's capital, against the interval."""
    names = [candidate.name for candidate in result.candidates]
    for place, candidate in enumerate(result.candidates):
        fill = "white" if candidate.is_rejected else MODEL
        axes.plot(result.by_copula[candidate.name].capital, place, "o", color=MODEL, markerfacecolor=fill)
    axes.axvline(result.observed_capital, color=DATA, linestyle="--", label="the table's own")
    if result.intervals:
        lower, upper = np.asarray(result.intervals.capital)
        reach = axes.get_xlim()[1]
        axes.axvspan(max(lower, -reach), min(upper, 3 * reach), color=MODEL, alpha=0.12, linewidth=0, label="interval")
        axes.set_xlim(right=3 * reach if upper > 3 * reach else None)
    axes.set_yticks(range(len(names)), names)
    axes.invert_yaxis()
    label(axes, "Capital by copula (hollow: rejected)", "capital", "")


@panels.register
def _(result: DependenceAnalysis) -> list[Panel]:
    of_capital = [partial(capital_by_copula, result=result), *panels(result.derivatives)] if result.derivatives else []
    return [partial(joint_extremes, result=result), *of_capital]
