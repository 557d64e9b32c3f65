"""Panels for undertaking-specific parameters."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from solvjax.analyses.specific.excess import ExcessAnalysis
from solvjax.analyses.specific.usp import USPAnalysis
from solvjax.analyses.specific.usp_groups import USPGroups
from solvjax.core.text import percent
from solvjax.fitting.fit import Fit
from solvjax.inference.diagnostics.influence import Influence
from solvjax.inference.diagnostics.residuals import ResidualTests
from solvjax.models.usp import USP
from solvjax.models.usp.estimators import delta_profile
from solvjax.models.usp.profile import DeltaProfile
from solvjax.regulation.specific import Steps
from solvjax.regulation.standard_formula import StandardFormula
from solvjax.report.drawings.inference import fit_panels, histogram
from solvjax.report.panels import DATA, MODEL, RIVAL, Panel, bars, label, panels


def band(axes: Axes, fit: Fit) -> None:
    """The fitted line, and where 95% of years should fall if the parameters are right."""
    volumes = np.linspace(fit.data[:, 0].min() * 0.9, fit.data[:, 0].max() * 1.05, 100)
    lower, upper = (fit.model.losses_at(volumes).quantile(level) for level in (0.025, 0.975))
    axes.fill_between(volumes, lower, upper, color=MODEL, alpha=0.2, label="95% prediction band")
    axes.plot(volumes, fit.model.beta * volumes, color=MODEL, label="expected")
    axes.plot(*fit.data.T, "o", color=DATA, label="observed")
    label(axes, "Losses against volume", "volume", "loss")


def normal_qq(axes: Axes, residuals: np.ndarray) -> None:
    """Residuals against the normal's order statistics."""
    expected = ndtri((np.arange(len(residuals)) + 0.625) / (len(residuals) + 0.25))
    axes.plot(expected, expected, color=MODEL)
    axes.plot(expected, np.sort(residuals), "o", color=DATA)
    label(axes, "QQ plot of the residuals", "normal quantile", "standardised residual")


@fit_panels.register
def _(model: USP, fit: Fit) -> list[Panel]:
    residuals = np.asarray(model.residuals(fit.data[:, 1]))
    return [partial(band, fit=fit), partial(normal_qq, residuals=residuals), *panels(delta_profile(fit))]


@panels.register
def _(result: DeltaProfile) -> list[Panel]:
    def along_delta(axes: Axes, name: str) -> None:
        axes.plot(result.curve.delta, getattr(result.curve, name), color=MODEL)
        axes.plot(result.minima.delta[0], getattr(result.minima, name)[0], "o", color=DATA, label="best")
        if len(result.minima.delta) > 1:
            axes.plot(result.minima.delta[1:], getattr(result.minima, name)[1:], "s", color=RIVAL, label="rival")
        label(axes, f"The {name} along delta", "delta", name)

    return [partial(along_delta, name=name) for name in ("criterion", "sigma")]


@panels.register
def _(result: ResidualTests) -> list[Panel]:
    return [partial(normal_qq, residuals=result.residuals)]


@panels.register
def _(result: Influence) -> list[Panel]:
    def draw(axes: Axes) -> None:
        axes.axvline(result.fit.model.sigma, color=DATA, label="all years")
        axes.set_xlim(0, 1.35 * np.nanmax([*result.without, result.fit.model.sigma]))  # room for the legend
        bars(axes, result.years, {"": result.without}, "Leaving out one year", "raw sigma")

    return [draw]


@panels.register
def _(result: Steps) -> list[Panel]:
    values = {
        "raw": result.raw,
        "own estimate": result.raw * result.factor,
        "standard": result.standard,
        "USP": result.usp,
    }
    known = {name: value for name, value in values.items() if value is not None}
    name = result.parameter.replace("_", " ")
    return [partial(bars, names=list(known), series={"": list(known.values())}, title="Steps to the USP", unit=name)]


@panels.register
def _(result: StandardFormula) -> list[Panel]:
    names, standard, specific, _ = zip(*result.summary().tables[0].rows, strict=True)
    return [
        partial(
            bars,
            names=names,
            series={"standard": standard, "specific": specific},
            title="Effect on the SCR",
            unit="capital",
        )
    ]


@panels.register
def _(result: USPAnalysis) -> list[Panel]:
    draws = [*panels(result.fit), *panels(result.influence)]
    if result.uncertainty:
        ends = result.interval and (f"{percent(result.uncertainty.confidence)} interval", result.interval)
        values = result.uncertainty.bootstrap["sigma"].values
        draws.append(
            partial(histogram, values=values, mark=("estimate", result.steps.raw), ends=ends, name="raw sigma")
        )
    return draws


@panels.register
def _(result: USPGroups) -> list[Panel]:
    names: Sequence[str] = list(result.groups)[:40]

    def draw(axes: Axes) -> None:
        title = "Raw sigma and its interval" + (", first 40 groups" if len(result.groups) > 40 else "")
        bars(axes, names, {"": [result.groups[name].steps.raw for name in names]}, title, "raw sigma")
        for place, name in enumerate(names):
            if interval := result.groups[name].interval:
                axes.plot(interval, (place, place), color=DATA)

    return [draw, *(panels(result.effect) if result.effect else [])]


@panels.register
def _(result: ExcessAnalysis) -> list[Panel]:
    return [*panels(result.steps), *(panels(result.effect) if result.effect else [])]
