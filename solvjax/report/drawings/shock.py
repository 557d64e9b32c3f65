"""Panels for tails and shocks."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from solvjax.analyses.claim_sizes.shock import ShockAnalysis
from solvjax.capital.balance_sheet import Shock
from solvjax.core.text import figure
from solvjax.fitting.fit import Fit
from solvjax.models.tails import Exceedance, GeneralisedPareto, Hill
from solvjax.models.tails.diagnostics import TailDiagnostics
from solvjax.report.drawings.inference import fit_panels, thinned, uncertainty_panel
from solvjax.report.drawings.losses import tail
from solvjax.report.panels import DATA, MODEL, RIVAL, Panel, label, panels


@fit_panels.register
def _(model: Hill | GeneralisedPareto, fit: Fit) -> list[Panel]:
    return [partial(tail, losses=fit.data, models={type(model).__name__: model}, lowest=model.threshold)]


@fit_panels.register
def _(model: Exceedance, fit: Fit) -> list[Panel]:
    def draw(axes: Axes) -> None:
        axes.axvline(float(model.threshold), color=MODEL, label="threshold")
        tail(axes, fit.data, {})

    return [draw]


@panels.register
def _(result: TailDiagnostics) -> list[Panel]:
    shown = thinned(len(result.k), 1500)
    chosen = np.clip(result.chosen_k, result.k[0], result.k[-1]) - result.k[0]

    def hill(axes: Axes) -> None:
        k = result.k[shown]
        gamma = result.gamma[shown]
        margin = 1.96 * gamma / np.sqrt(k - result.censored)
        axes.fill_between(k, gamma - margin, gamma + margin, color=MODEL, alpha=0.2, label="95% band")
        axes.semilogx(k, gamma, color=MODEL)
        axes.axvline(result.chosen_k, color=DATA, linestyle=":", label=f"k = {result.chosen_k:,}")
        axes.set_ylim(0, 2.5 * result.gamma[chosen] or 1)
        label(axes, "Hill plot", "k", "gamma")

    def mean_excess(axes: Axes) -> None:
        axes.plot(result.threshold[shown], result.mean_excess[shown], ".", color=DATA)
        axes.axvline(result.threshold[chosen], color=DATA, linestyle=":", label="threshold")
        label(axes, "Mean excess", "threshold", "mean excess")

    return [hill, mean_excess]


@panels.register
def _(result: Shock) -> list[Panel]:
    def waterfall(axes: Axes) -> None:
        parts = list(result.parts.values())
        names = ["before", *(name.replace("_", "-") for name in result.parts), "after"]
        bottoms = [0, *(result.scr_before + np.cumsum([0, *parts[:-1]])), 0]
        colours = [DATA, *(RIVAL if part > 0 else MODEL for part in parts), DATA]
        drawn = axes.bar(names, [result.scr_before, *parts, result.scr_after], bottom=bottoms, color=colours)
        changes = (f"+{figure(part, 3)}" if part > 0 else figure(part, 3) for part in map(float, parts))
        axes.bar_label(drawn, [figure(result.scr_before, 4), *changes, figure(result.scr_after, 4)])
        axes.set_ylim(0, 1.12 * max(result.scr_before, result.scr_after, *bottoms) or 1)
        label(axes, "The change in the SCR", "", "SCR")

    return [waterfall]


@panels.register
def _(result: ShockAnalysis) -> list[Panel]:
    models = {"before": result.before.fit.model, "after": result.after.fit.model}
    tails = partial(
        tail, losses=result.after.fit.data, models=models, level=result.level, lowest=models["before"].threshold
    )
    refits = [
        panel
        for name, side in (("before", result.before), ("after", result.after))
        for panel in uncertainty_panel(side.uncertainty, "quantile", f"quantile {name} the record")
    ]
    return [tails, *(panels(result.shock) if result.shock else []), *panels(result.diagnostics), *refits]
