"""Many models of the same claims, ranked, and each held against the largest claims."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.remarks import other_than
from solvjax.core.result import Table
from solvjax.core.status import Status
from solvjax.core.text import decimals, figure, percent
from solvjax.core.types import Document, Progress
from solvjax.fitting.fit import Fit
from solvjax.fitting.general.scale_family import ScaleFamily
from solvjax.fitting.observation import Observation
from solvjax.inference.diagnostics.tail_fit import TailFit, tail_fit
from solvjax.inference.tail.quantile import TailQuantile
from solvjax.models import registry
from solvjax.models.empirical import Empirical
from solvjax.models.splice_estimator import SpliceEstimator
from solvjax.models.spliced import Spliced
from solvjax.runtime import devices, threads

FAMILIES = "burr", "gamma", "blended", "weibull", "lognormal", "lomax", "loglogistic", "inverse_weibull"
_TAILS = {"generalised_pareto": "GPD", "pareto": "Pareto"}
_SIZE_OF_TEST = 0.05


class Candidate(Record):
    """One model's fit, and how it fares in the tail."""

    name: str = static()
    fit: Fit
    tail: TailFit

    @property
    def log_likelihood(self) -> float | None:
        """None for a splice to the observed claims, whose likelihood cannot be compared."""
        model = self.fit.model
        return None if isinstance(model, Spliced) and isinstance(model.body, Empirical) else self.fit.log_likelihood

    def _criterion(self, cost: float) -> float | None:
        if self.log_likelihood is None:
            return None
        return cost * self.fit.estimator.fitted_count(self.fit.model) - 2 * self.log_likelihood

    @property
    def aic(self) -> float | None:
        """Akaike's criterion."""
        return self._criterion(2)

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion."""
        return self._criterion(math.log(len(self.fit.data)))

    @property
    def rejected(self) -> bool | None:
        """Whether the largest claims contradict the model at 5%; None if it was not tested."""
        return None if self.tail.p_value is None else self.tail.p_value < _SIZE_OF_TEST

    @property
    def limit(self) -> str | None:
        """The limit of its family that the fit has run to."""
        model = self.fit.model
        if isinstance(self.fit.estimator, SpliceEstimator):
            limit = self.fit.estimator.limit_of_body(self.fit)
            return limit and f"{limit} in the body"
        return model.limit_near(float(self.fit.data.min())) if isinstance(model, ScaleFamily) else None

    def to_dict(self) -> Document:
        """The figures by name."""
        own = {name: getattr(self, name) for name in ("name", "log_likelihood", "aic", "bic", "rejected", "limit")}
        return own | self.tail._asdict() | {"status": str(self.fit.status), "parameters": self.fit.model.parameters}


class Splicing(NamedTuple):
    """The body of the two splices, and where it ends: at a ``threshold``, or below the ``k`` largest claims."""

    body: str
    threshold: float | None
    k: int | None


def _fitters(losses: np.ndarray, observation: Observation, splicing: Splicing) -> dict[str, Callable[[], Fit]]:
    terms = vars(observation)
    fitters: dict[str, Callable[[], Fit]] = {
        name: functools.partial(registry.models()[name].fit, losses, **terms) for name in FAMILIES
    }
    options: Document = {"body": registry.body_named(splicing.body), "threshold": splicing.threshold, "k": splicing.k}
    for tail, label in _TAILS.items():
        fitters[f"{splicing.body} + {label}"] = functools.partial(Spliced.fit, losses, tail=tail, **options, **terms)
    return fitters


def rank_models(
    losses: np.ndarray,
    observation: Observation,
    headline: TailQuantile,
    splicing: Splicing,
    replicates: int,
    progress: Progress | None = None,
) -> tuple[list[Candidate], list[str]]:
    """The models in order of AIC, and the warnings about them."""
    ascending = np.exp(headline.claims.every)
    settings = headline.level, headline.confidence, replicates, headline.seed

    def attempt(entry: tuple[str, Callable[[], Fit]]) -> Candidate | str:
        name, fitter = entry
        try:
            fit = fitter()
            if fit.status.failed:
                raise InputError("Its fit did not converge.")
            if isinstance(fit.model, Spliced) and fit.model.tail.mass_above <= 1 - headline.level:
                raise InputError("The level lies below its tail: raise `k`, or lower the `threshold`.")
        except InputError as reason:
            return f"The {name} model is left out. {reason}"
        tail = tail_fit(fit, observation, ascending, *settings)
        quantile, lower, upper = (each and min(each, headline.max_claim or math.inf) for each in tail[:3])
        return Candidate(name, fit, tail._replace(quantile=quantile or 0.0, lower=lower, upper=upper))

    fitters, found = _fitters(losses, observation, splicing), []
    for outcome in threads.each(attempt, fitters.items(), devices.cores()):
        found.append(outcome)
        if progress:
            progress(len(found), len(fitters))
    ranked = sorted((each for each in found if isinstance(each, Candidate)), key=lambda each: each.aic or math.inf)
    warnings = [each for each in found if isinstance(each, str)]
    for each in ranked:
        own = other_than(each.fit.warnings, "cap", "rounding", "variance", "limit", "hidden")
        warnings += [f"{each.name}: {warning}" for warning in own if not each.rejected]
    if failed := [f"{each.tail.failed:,} of {each.name}" for each in ranked if each.tail.failed]:
        warnings.append(f"Some refits failed, and are left out of the p-values and intervals: {', '.join(failed)}.")
    return ranked, warnings


def _standing(models: list[Candidate]) -> list[Candidate]:
    """Those that passed the test, or all if it was skipped."""
    was_skipped = all(each.rejected is None for each in models)
    return [each for each in models if was_skipped or each.rejected is False]


def model_risk(models: list[Candidate]) -> tuple[Candidate, Candidate] | None:
    """The models with the lowest and the highest quantile, of those that are not rejected."""
    standing = sorted(_standing(models), key=lambda each: each.tail.quantile)
    return (standing[0], standing[-1]) if standing else None


def model_risk_sentence(models: list[Candidate]) -> str:
    """The range over the models that stand, and the names of the others."""
    rejected = [each.name for each in models if each.rejected]
    others = f" Rejected by the largest claims: {', '.join(rejected)}." if rejected else ""
    if (ends := model_risk(models)) is None:
        return f"No model stands, so there is no figure for model risk beyond the interval.{others}"
    low, high = (f"{figure(each.tail.quantile)} ({each.name})" for each in ends)
    standing = len(_standing(models))
    if all(each.rejected is None for each in models):
        return f"Model risk: the models give from {low} to {high}. None was tested, so that range may hold absurd ones."
    if standing == 1:
        return f"Model risk: only one model is not contradicted by the tail, and it gives {low}.{others}"
    factor = figure(ends[1].tail.quantile / ends[0].tail.quantile, 3)
    return (
        f"Model risk: the {standing} models that the tail does not contradict give from {low} to {high}, a factor of "
        f"{factor}.{others}"
    )


def ranking_table(models: list[Candidate], confidence: float, replicates: int) -> Table:
    """The models in order of AIC."""
    rows = [
        (
            f"{each.name} *" if each.rejected else each.name,
            *(None if value is None else decimals(value, ",.0f") for value in (each.aic, each.bic)),
            each.tail.p_value,
            *each.tail[:3],
        )
        for each in models
    ]
    note = (
        f"*: rejected at {percent(_SIZE_OF_TEST)} by a test of the largest claims. Its p-value and the "
        f"{percent(confidence)} intervals come from {replicates:,} refits of samples from each model, with any "
        "threshold held fixed. These intervals hold only if the model is right. AIC and BIC judge mostly the small "
        "claims."
        if replicates
        else "The test and the intervals were skipped."
    )
    for each in models:
        if each.limit:
            note += f" The {each.name} fit has no inner maximum, and runs to its limit: {each.limit}."
        elif each.fit.status in (Status.BOUNDARY, Status.UNIDENTIFIED):
            note += f" The {each.name} fit has the status {each.fit.status}, so its parameters are not estimates."
    return Table("The models", ("model", "AIC", "BIC", "p-value", "quantile", "lower", "upper"), rows, note)
