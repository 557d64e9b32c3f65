"""Panels for capital aggregation."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from solvjax.analyses.aggregate import Aggregation
from solvjax.capital.allocation.result import CapitalDerivatives
from solvjax.core.text import decimals
from solvjax.report.panels import Panel, bars, label, panels, tick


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
