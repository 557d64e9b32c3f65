"""The functions of a sample that a study knows by name."""

from __future__ import annotations

import functools
import re
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import positive
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.types import Document
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.tail import Tail
from solvjax.fitting.estimators.estimator import Estimate
from solvjax.inference.resampling.functions import OfSample, taken_options
from solvjax.models import registry
from solvjax.models.empirical import Empirical
from solvjax.models.tails import GeneralisedPareto
from solvjax.numerics.order_statistics import in_ascending_order

HEADLINES = "tail_quantile", "annual_capital"
_LEAST_EXCESSES = 3


def empirical(sample: Array) -> Empirical:
    """The sample's own distribution, whose quantile is an order statistic."""
    return Empirical.unchecked(values=in_ascending_order(sample))


class _Excesses(NamedTuple):
    """A sample's ascending excesses over a threshold, which are zero for the other losses."""

    values: Array
    number: Array
    threshold: float

    @classmethod
    def of(cls, sample: Array, threshold: float) -> _Excesses:
        values = jnp.maximum(in_ascending_order(sample) - threshold, 0)
        return cls(values, (values > 0).sum(), threshold)

    def mean(self, terms: Array) -> Array:
        return jnp.where(self.values > 0, terms, 0).sum() / self.number

    def estimate(self, scale: Array, shape: Array) -> Estimate:
        """A fit whose range ends below the largest loss counts as on a bound."""
        model = GeneralisedPareto.unchecked(
            threshold=self.threshold, scale=scale, shape=shape, tail_mass=self.number / self.values.size
        )
        status = jnp.where(scale + shape * self.values[-1] > 0, Status.CONVERGED, Status.BOUNDARY)
        is_sound = (self.number >= _LEAST_EXCESSES) & (scale > 0) & (scale < np.inf)
        return Estimate(model, jnp.zeros(()), jnp.where(is_sound, status, Status.DEGENERATE))


def generalised_pareto_moments(sample: Array, threshold: float) -> Estimate:
    """From the excesses' mean and variance. It is consistent only for a shape below 1/2."""
    excesses = _Excesses.of(sample, threshold)
    mean = excesses.mean(excesses.values)
    ratio = mean**2 / (excesses.mean((excesses.values - mean) ** 2) * excesses.number / (excesses.number - 1))
    return excesses.estimate(mean * (1 + ratio) / 2, (1 - ratio) / 2)


def generalised_pareto_pwm(sample: Array, threshold: float) -> Estimate:
    """By probability-weighted moments, at the plotting positions ``(j - 0.35) / n``. The shape must be below 1."""
    excesses = _Excesses.of(sample, threshold)
    survivals = (np.arange(sample.size)[::-1] + 0.35) / excesses.number
    mean, weighted = excesses.mean(excesses.values), excesses.mean(excesses.values * survivals)
    return excesses.estimate(2 * mean * weighted / (mean - 2 * weighted), 2 - mean / (mean - 2 * weighted))


class _TailAlone(GeneralisedPareto):
    """The tail of losses of which others lie below its threshold."""

    def mean(self) -> Array:
        raise InputError("A fit above a threshold gives no mean or SCR of all the losses. Study a quantile or a TVaR.")

    def scr(self, level: object = None) -> Array:
        return self.mean()


def _of_the_tail_alone(function: OfSample, sample: Array) -> Estimate:
    found: Estimate = function(sample)
    return found._replace(model=_TailAlone.unchecked(**vars(found.model)))


OF_EXCESSES = {function.__name__: function for function in (generalised_pareto_moments, generalised_pareto_pwm)}
REGISTERED: dict[str, OfSample] = {}


def function_names() -> list[str]:
    """Every name, but for the headlines."""
    return ["empirical", *OF_EXCESSES, *REGISTERED]


def function_named(name: str, truth: Distribution, options: Document) -> OfSample:
    """The function with its options. A threshold is by default the truth's own."""
    if name in REGISTERED:
        return functools.partial(REGISTERED[name], **options)
    if name == "empirical":
        taken_options(name, options, {})
        return empirical
    if name not in OF_EXCESSES:
        raise InputError(f"There is no estimator {name!r}. The names: {', '.join([*function_names(), *HEADLINES])}.")
    default = float(truth.threshold) if isinstance(truth, Tail) else None
    if (threshold := taken_options(name, options, {"threshold": default})["threshold"]) is None:
        raise InputError(f"{name} needs a threshold, since the truth has none. Give one.")
    positive(threshold, "threshold", or_zero=True)
    function = functools.partial(OF_EXCESSES[name], threshold=threshold)
    return function if isinstance(truth, Tail) or not threshold else functools.partial(_of_the_tail_alone, function)


def register_estimator(name: str, function: OfSample) -> None:
    """Give your own estimator a name, by which `bias_study` and study files can use it in this process.

    Args:
        name: One word that no built-in estimator or model has.
        function: A JAX function of a sample, which returns its estimate, or `(estimate, lower, upper)`, or a model. Its
            further arguments need defaults, and are its options.

    Raises:
        InputError: If the name is taken or is not one word, or `function` is a class or is not callable.

    Examples:
        >>> import solvjax as sj
        >>> sj.register_estimator("sample_mean", lambda sample: sample.mean())
        >>> study = sj.bias_study(sj.Lognormal(0.0, 1.0), lambda model: model.mean(), size=5, estimator="sample_mean")
        >>> round(float(study.truth), 2), bool(abs(study.bias) < 4 * study.bias_error)
        (1.65, True)
    """
    if not callable(function) or isinstance(function, type):
        raise InputError("The estimator must be a function of a sample. For a model's class, use register_model.")
    taken = {"empirical", *OF_EXCESSES, *HEADLINES, *registry.names()}
    if not (isinstance(name, str) and re.fullmatch(r"\w+", name)) or name in taken:
        raise InputError(f"{name!r} is taken, or is not one word. Choose another, such as 'my_estimator'.")
    REGISTERED[name] = function
