"""A study's plots: the bias, with two Monte Carlo errors on each side."""

import itertools
import re
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from solvjax.report.panels import ACCENT, DATA, MODEL, RIVAL, Panel, label, literal, panels, tick
from solvjax.studies.result import DIFFERENCES, Row, Study, grouped, is_relative, varying

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 24
_MOST_POINTS = 30
_COLOURS = MODEL, RIVAL, ACCENT, "#CC79A7", "#E69F00", "#56B4E9", DATA, "#882255"


def _biases(rows: Sequence[Row], relative: bool) -> np.ndarray:
    """The biases and their margins, without those that are infinite."""
    scales = np.array([100 / row["true_value"] if relative else 1 for row in rows])
    with np.errstate(invalid="ignore"):
        pairs = np.array([[row["bias"], 2 * row["bias_error"]] for row in rows]).T * [scales, np.abs(scales)]
    return np.where(np.isfinite(pairs), pairs, np.nan)


def _draw(axes: "Axes", title: str, rows: Sequence[Row]) -> None:
    """Lines against the sample size where there are a few, and otherwise a point for each cell."""
    relative = is_relative(rows)
    key = varying(rows)
    sizes = sorted({row["size"] for row in rows})
    unit = "bias, % of the true value" if relative else "bias"
    # A USP truth's years are its size, so they lie along a line instead of naming it.
    lines = grouped([row | {key: re.sub(r", years \d+", "", row[key])} for row in rows], key)
    if len(lines) == len(rows) or len(lines) > len(_COLOURS):
        shown = rows[:_MOST_POINTS]
        names = [tick(row[key] + (f", {row['size']:,}" if len(sizes) > 1 else "")) for row in shown]
        bias, margin = _biases(shown, relative)
        axes.errorbar(bias, np.arange(len(shown)), xerr=margin, fmt="o", color=MODEL)
        axes.axvline(0, color=DATA, linewidth=0.7)
        axes.set_yticks(np.arange(len(shown)), names)
        axes.set_ylim(len(shown) - 0.5, -0.5)
        label(axes, title + (f", first {len(shown)}" if len(rows) > len(shown) else ""), unit, "")
        return
    for (name, own), colour in zip(lines.items(), _COLOURS, strict=False):
        own.sort(key=lambda row: row["size"])
        legend = f" {literal(name)}"  # a name that starts with an underscore would be hidden
        axes.errorbar([row["size"] for row in own], *_biases(own, relative), marker=".", color=colour, label=legend)
    axes.axhline(0, color=DATA, linewidth=0.7)
    axes.set_xscale("log")
    if len(sizes) <= 8:
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.minorticks_off()
    label(axes, title, "sample size", unit)


@panels.register
def study_panels(result: Study) -> list[Panel]:
    """One for each table of the summary."""
    from solvjax.report.drawings.differences import draw_differences  # its package imports Matplotlib

    found: list[Panel] = []
    for title, rows in itertools.islice(result.groups().items(), _MOST_PANELS):
        found.append(partial(_draw, title=title, rows=rows))
        if compared := [row for row in rows if "baseline" in row][:_MOST_POINTS]:
            has_sizes = len({row["size"] for row in compared}) > 1
            names = [row["estimator"] + (f", {row['size']:,}" if has_sizes else "") for row in compared]
            figures = np.array([[row[key] for key in DIFFERENCES] for row in compared])
            baseline = compared[0]["baseline"]
            found.append(partial(draw_differences, title=title, baseline=baseline, names=names, figures=figures))
    return found
