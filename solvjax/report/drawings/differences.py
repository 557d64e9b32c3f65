"""Estimators against a baseline, on the same samples."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from solvjax.inference.resampling.comparison import Comparison
from solvjax.report.panels import DATA, MODEL, RIVAL, Panel, label, panels, tick

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_differences(axes: "Axes", title: str, baseline: str, names: Sequence[str], figures: np.ndarray) -> None:
    """Each row of ``figures`` has a difference in bias, its error, one in RMSE, and its error."""
    bias, bias_error, rmse, rmse_error = np.where(np.isfinite(figures), figures, np.nan).T
    places = np.arange(len(names))
    axes.errorbar(bias, places - 0.12, xerr=2 * bias_error, fmt="o", color=MODEL, label="bias")
    axes.errorbar(rmse, places + 0.12, xerr=2 * rmse_error, fmt="s", color=RIVAL, label="RMSE")
    axes.axvline(0, color=DATA, linewidth=0.7)
    axes.set_yticks(places, list(map(tick, names)))
    axes.set_ylim(len(names) - 0.5, -0.5)
    label(axes, title, f"less that of {tick(baseline)}, within two Monte Carlo errors", "")


@panels.register
def _(result: Comparison) -> list[Panel]:
    baseline, *names = result.studies
    figures = np.array([[np.ravel(each) for each in result.difference(name)[:4]] for name in names])
    return [
        partial(draw_differences, title=title, baseline=baseline, names=names, figures=figures[..., place])
        for place, title in enumerate(result[baseline].labels[:12])
    ]
