"""Panels for the loss models."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from solvjax.analyses.claim_sizes.blended import LossAnalysis
from solvjax.core.text import percent
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.fit import Fit
from solvjax.fitting.model import Severity
from solvjax.models.blended import Blended
from solvjax.models.blended.profile import ThresholdProfile, threshold_profile
from solvjax.report.drawings.inference import fit_panels, qq, thinned, uncertainty_panel
from solvjax.report.panels import ACCENT, DATA, MODEL, RIVAL, Panel, label, panels


def tail(
    axes: Axes,
    losses: np.ndarray,
    models: Mapping[str, Distribution],
    level: float | None = None,
    lowest: Real | None = None,
) -> None:
    """Observed and fitted survival on log scales, where a Pareto tail is a straight line."""
    size = len(losses)
    places = thinned(size)
    places = places[places >= np.sum(losses <= 0)]
    axes.loglog(np.sort(losses)[places], (size - places - 0.5) / size, ".", color=DATA, label="observed")
    amounts = np.geomspace(float(lowest or losses[losses > 0].min()), 1.5 * losses.max(), 300)
    for (name, model), colour in zip(models.items(), (MODEL, RIVAL, ACCENT), strict=False):
        axes.plot(amounts, model.survival(amounts), color=colour, label=name)
    if level is not None:
        axes.axhline(1 - level, color=DATA, linestyle=":", label=f"{percent(level)} level")
    axes.set_ylim(min(0.1 / size, 0.5 * (1 - (level or 0))), 1.5)
    label(axes, "Tail", "loss", "probability of a larger loss")


def likelihood_profile(axes: Axes, profile: ThresholdProfile) -> None:
    """The log-likelihood against the threshold, near enough to its maximum to show the rivals."""
    drop = profile.log_likelihood - profile.log_likelihood.max()
    axes.semilogx(profile.models.threshold, drop, color=MODEL)
    axes.axvline(np.asarray(profile.models.threshold)[drop.argmax()], color=DATA, linestyle=":", label="estimate")
    if drop.min() < -100:
        axes.set_yscale("symlog", linthresh=10)
        axes.set_ylim(top=1)
    label(axes, "Likelihood profile", "threshold", "log-likelihood less its maximum")


@panels.register
def _(result: ThresholdProfile) -> list[Panel]:
    return [partial(likelihood_profile, profile=result)]


@fit_panels.register
def _(model: Severity, fit: Fit) -> list[Panel]:
    draws: list[Panel] = [
        partial(tail, losses=fit.data, models={type(model).__name__.lower(): fit.reported}),
        partial(qq, fit=fit, logarithmic=True),
    ]
    return draws + (panels(threshold_profile(fit)) if isinstance(model, Blended) else [])


@panels.register
def _(result: LossAnalysis) -> list[Panel]:
    models = {name: fit.reported for name, fit in (("blended", result.fit), ("lognormal", result.lognormal_fit))}
    return [
        partial(tail, losses=result.fit.data, models=models, level=result.level),
        *panels(result.fit)[1:],
        *uncertainty_panel(result.uncertainty, "quantile", f"blended {percent(result.level)} quantile"),
    ]
