"""Panels for fits of any model, replicates and tests."""

import contextlib
from collections.abc import Iterable
from functools import partial, singledispatch

import numpy as np
from matplotlib.axes import Axes

from solvjax.core.errors import UndefinedError
from solvjax.core.text import percent
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.fit import Fit
from solvjax.inference.diagnostics.adequacy import ChiSquareTest, ExceedanceTest
from solvjax.inference.resampling.bootstrap import Bootstrap
from solvjax.inference.resampling.replicates import Replicates
from solvjax.inference.resampling.uncertainty import Uncertainty
from solvjax.report.panels import DATA, MODEL, RIVAL, Panel, label, panels


def thinned(size: int, most: int = 600) -> np.ndarray:
    """Places in a sorted sample that keep both tails whole and thin out the middle."""
    from_end = np.geomspace(1, size, most).astype(int) - 1
    return np.unique(np.concatenate([from_end, size - 1 - from_end]))


def qq(axes: Axes, fit: Fit, logarithmic: bool = False) -> None:
    """Observed against fitted quantiles. They are simulated for a model that has a sampler and none of its own."""
    places = thinned(len(fit.data))
    levels = (places + 0.5) / len(fit.data)
    if fit.reported.defines("sample") and not fit.reported.defines("quantile"):
        fitted = np.quantile(fit.reported.sample(0, 200_000), levels)
    else:
        fitted = np.asarray(fit.reported.quantile(levels))
    axes.plot(fitted, np.sort(fit.data)[places], ".", color=DATA)
    axes.plot(fitted, fitted, color=MODEL)
    if logarithmic:
        axes.set(xscale="log", yscale="log")
    label(axes, f"QQ plot, {type(fit.model).__name__} model", "fitted quantile", "observed")


@singledispatch
def fit_panels(model: Distribution, fit: Fit) -> list[Panel]:
    """The panels of a fit, by the kind of its model."""
    return [partial(qq, fit=fit)]


@panels.register
def _(result: Fit) -> list[Panel]:
    result.require_unweighted("The plot of a fit")
    return fit_panels(result.model, result)


def histogram(
    axes: Axes,
    values: np.ndarray,
    mark: tuple[str, float | None],
    ends: tuple[str, Iterable[float | None]] | None,
    name: str,
) -> None:
    """Replicates with a marked value and an interval. The outermost 0.2% on each side is not drawn."""
    finite = values[np.isfinite(values)]
    if finite.size:
        axes.hist(finite, 60, range=tuple(np.quantile(finite, [0.002, 0.998])), color=MODEL, alpha=0.6)
    if mark[1] is not None:
        axes.axvline(mark[1], color=DATA, label=mark[0])
    for number, end in enumerate(ends[1] if ends else ()):
        if end is not None:
            axes.axvline(end, color=RIVAL, linestyle="--", label=ends[0] if ends and number == 0 else None)
    absent = f" ({values.size - finite.size:,} not finite)" if finite.size < values.size else ""
    label(axes, f"{values.size:,} refits{absent}", name, "replicates")


def uncertainty_panel(uncertainty: Uncertainty | None, entry: str, name: str) -> list[Panel]:
    """The bootstrap distribution of one entry, if there was a bootstrap."""
    if uncertainty is None:
        return []
    figures = uncertainty.figures[entry]
    ends = f"{percent(uncertainty.confidence)} interval", (figures["lower"], figures["upper"])
    values = uncertainty.bootstrap[entry].values
    return [partial(histogram, values=values, mark=("estimate", figures["estimate"]), ends=ends, name=name)]


@panels.register
def _(result: Replicates) -> list[Panel]:
    values = result.values.reshape(result.status.size, -1)
    references = result.reference.ravel()
    mark = "truth"
    ends = None
    if isinstance(result, Bootstrap):
        mark = "estimate"
        with contextlib.suppress(UndefinedError):  # too few replicates for an interval
            ends = result.interval().reshape(2, -1)
    return [
        partial(
            histogram,
            values=values[:, place],
            mark=(mark, references[place]),
            ends=None if ends is None else ("95% interval", ends[:, place]),
            name=name,
        )
        for place, name in enumerate(result.labels[:12])
    ]


@panels.register
def _(result: ExceedanceTest) -> list[Panel]:
    def draw(axes: Axes) -> None:
        axes.bar(["expected", "observed"], [result.expected, result.count], color=[MODEL, DATA])
        label(axes, f"Above the {percent(result.level)} quantile", "", "observations")

    return [draw]


@panels.register
def _(result: ChiSquareTest) -> list[Panel]:
    def draw(axes: Axes) -> None:
        axes.bar(1 + np.arange(len(result.counts)), result.counts, color=DATA, label="observed")
        axes.axhline(result.counts.mean(), color=MODEL, label="expected")
        label(axes, "Classes of equal fitted probability", "class", "observations")

    return [draw]
