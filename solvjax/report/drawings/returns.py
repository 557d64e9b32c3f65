"""Panels for the jump-diffusion."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from solvjax.analyses.equities.merton import ReturnAnalysis
from solvjax.capital.options import OptionValue, option_price
from solvjax.capital.ruin import CapitalCurve
from solvjax.fitting.fit import Fit
from solvjax.inference.diagnostics.jumps import JumpTest
from solvjax.models.merton import Merton
from solvjax.report.drawings.inference import fit_panels, histogram, qq, uncertainty_panel
from solvjax.report.panels import DATA, MODEL, RIVAL, Panel, label, panels


def density(axes: Axes, fit: Fit) -> None:
    """Observed and fitted densities on a log scale, which shows the tails."""
    heights, edges = np.histogram(fit.data, 100, density=True)
    x = np.linspace(edges[0], edges[-1], 400)
    axes.semilogy((edges[1:] + edges[:-1])[heights > 0] / 2, heights[heights > 0], ".", color=DATA, label="observed")
    axes.plot(x, fit.model.density(x), color=MODEL, label="with jumps")
    axes.plot(x, fit.model.without_jumps().density(x), color=RIVAL, label="Black-Scholes")
    axes.set_ylim(heights[heights > 0].min() / 100, 3 * heights.max())
    label(axes, "Density", "log return, per period", "density")


def curve(axes: Axes, result: CapitalCurve, fitted_share: float | None = None) -> None:
    """Capital against the jump share."""
    axes.plot(result.jump_share, result.capital, color=MODEL, label="with jumps")
    axes.axhline(result.black_scholes, color=RIVAL, label="Black-Scholes")
    if fitted_share is not None:
        axes.axvline(fitted_share, color=DATA, linestyle=":", label="fitted share")
    label(axes, "Capital at a fixed total variance", "jumps' share of the variance", "target capital")


@fit_panels.register
def _(model: Merton, fit: Fit) -> list[Panel]:
    return [partial(density, fit=fit), partial(qq, fit=fit)]


@panels.register
def _(result: CapitalCurve) -> list[Panel]:
    return [partial(curve, result=result)]


@panels.register
def _(result: JumpTest) -> list[Panel]:
    mark = "observed", result.statistic
    return [partial(histogram, values=result.null, mark=mark, ends=None, name="likelihood ratio without jumps")]


@panels.register
def _(result: OptionValue) -> list[Panel]:
    def draw(axes: Axes) -> None:
        strikes = np.linspace(0.6 * min(result.spot, result.strike), 1.5 * max(result.spot, result.strike), 60)
        for name, model, colour in (
            ("with jumps", result.model, MODEL),
            ("Black-Scholes", result.model.without_jumps(), RIVAL),
        ):
            prices = option_price(model, result.spot, strikes, result.maturity, result.rate, result.kind)
            axes.plot(strikes, prices, color=colour, label=name)
        axes.axvline(result.strike, color=DATA, linestyle=":")
        label(axes, f"European {result.kind}", "strike", "price")

    return [draw]


@panels.register
def _(result: ReturnAnalysis) -> list[Panel]:
    curves: list[Panel] = (
        [partial(curve, result=result.curve, fitted_share=float(result.capital_model.jump_share()))]
        if result.curve
        else []
    )
    return [*panels(result.fit), *curves, *uncertainty_panel(result.uncertainty, "capital", "target capital")]
