"""The bias of an estimator when the truth is known."""

from __future__ import annotations

import functools
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, overload

import jax
import jax.numpy as jnp
import numpy as np

from solvjax.core.checks import Data
from solvjax.core.errors import InputError, within
from solvjax.core.types import Document, Progress, PyTree
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators.estimator import Estimator
from solvjax.fitting.fit import Fit
from solvjax.fitting.model import Model, checked_estimator
from solvjax.inference.resampling.comparison import Comparison
from solvjax.inference.resampling.functions import (
    OfSample,
    Outcome,
    SampleEstimator,
    headline_named,
    of_function,
    of_headline,
)
from solvjax.inference.resampling.named import function_named
from solvjax.inference.resampling.runner import Runner
from solvjax.inference.resampling.schemes import BeforeRecord, Parametric, WholeSamples
from solvjax.inference.resampling.statistic import Function, Statistic
from solvjax.inference.resampling.study import BiasStudy
from solvjax.models.copulas import Copula
from solvjax.models.copulas.family import Family
from solvjax.models.population import Population, population_warnings
from solvjax.numerics.padding import Size
from solvjax.numerics.streams import seed_key
from solvjax.runtime.devices import using

Method = Estimator | type[Model] | OfSample | str | None
"""Whatever may stand for an estimator."""


def _of_family(truth: Any, family: Any, options: Document) -> Estimator:
    if not (isinstance(family, type) and issubclass(family, Model | Family)):
        raise InputError("The study needs a model to fit, or a function. Name one, as in estimator=Lognormal.")
    if issubclass(family, Family) != isinstance(truth, Copula):
        raise InputError("A copula is fitted to draws from a copula, and a model to draws from a model.")
    return checked_estimator(family, options)


def _estimator_for(
    truth: Any, statistic: Function | None, size: int | None, method: Any, options: Document
) -> Estimator:
    if isinstance(method, Estimator):
        if options:
            raise InputError(
                f"The estimator is built already, so it cannot take {', '.join(options)}. Pass its model's class."
            )
        return method
    if method is None:
        return _of_family(
            truth, type(truth), ({"survival": True} if getattr(truth, "survival", None) is True else {}) | options
        )
    if isinstance(method, str):
        method, options = (
            (found, options) if (found := headline_named(method)) else (function_named(method, truth, options), {})
        )
    if isinstance(method, type | Distribution) or not callable(method):
        return _of_family(truth, method, options)
    if headline := of_headline(method, statistic, options):
        return headline
    plain = SampleEstimator()
    sample = jax.eval_shape(lambda key: plain.observe(truth, key, plain.check_size(truth, size)), seed_key(0))
    shape = Statistic(statistic, truth).reference.shape
    return of_function(functools.partial(method, **options), sample, statistic, shape)


def study_scheme(
    truth: Distribution,
    size: int | None,
    seed: int,
    estimator: Method,
    before_record: bool,
    options: Document,
    statistic: Function | None = None,
    whole_samples: bool = False,
) -> Parametric:
    """The checked scheme of a bias study. With ``whole_samples``, every estimator sees the same ones."""
    if not isinstance(truth, Distribution | Copula):
        raise InputError(
            "The truth must be a model, such as Lognormal(5.0, 0.4), or claims. From a fit, pass fit.model."
        )
    built = _estimator_for(truth, statistic, size, estimator, options)
    count = built.check_size(truth, size)
    if before_record and truth.describes in ("years", "dependence"):
        raise InputError("before_record needs single losses that are alike, as years and a copula's rows are not.")
    source = built.near(truth, count), Size(count), truth, seed_key(seed)
    if whole_samples:
        return WholeSamples(*source, before_record=before_record)
    return BeforeRecord(*source) if before_record else Parametric(*source).with_sampler()


def _stacked(names: tuple[str, ...], shape: tuple[int, ...], outcome: Outcome) -> jax.Array:
    """The parts of an outcome along a first axis, each in the statistic's shape."""

    def as_array(part: PyTree) -> jax.Array:
        if isinstance(part, Mapping):
            if names and set(part) != set(names):
                raise InputError(f"The estimator gives {', '.join(part)}, but the statistic {', '.join(names)}.")
            if any(isinstance(each, tuple | list) for each in part.values()):
                raise InputError("For intervals by name, return three dicts: (estimates, lower ends, upper ends).")
            part = jnp.stack([part[name] for name in names or part])
        if np.size(part) != np.prod(shape):
            raise InputError(
                f"The estimator gives {np.size(part)} number(s), but the statistic {np.prod(shape, dtype=int)}. Return "
                "an estimate of the statistic, or (estimate, lower, upper), or a model."
            )
        return jnp.reshape(part, shape)

    return jnp.stack([as_array(part) for part in outcome if part is not None])


class Measured(NamedTuple):
    """A statistic under a scheme. Of each replicate, ``of_fits`` gives its value, or every part of its ``Outcome``."""

    model: Distribution
    true: Statistic
    of_fits: Statistic

    @classmethod
    def of(cls, scheme: Parametric, statistic: Function | None) -> Self:
        """With the statistic's true value."""
        model = scheme.estimator.true_model(scheme.model)
        true = Statistic(statistic, model)
        if not isinstance(scheme.estimator, SampleEstimator):
            return cls(model, true, true)
        like = jax.eval_shape(lambda index: scheme.estimator.estimate(scheme.digest(index), None).model, np.uint32(0))
        stacked = functools.partial(_stacked, true.names, true.reference.shape)
        return cls(model, true, Statistic(stacked, jax.tree.map(lambda leaf: np.zeros(leaf.shape), like)))

    @property
    def has_intervals(self) -> bool:
        """Whether the estimator gives its own."""
        return self.of_fits is not self.true and len(self.of_fits.reference) > 1

    def parts(self, values: np.ndarray) -> Outcome:
        """Some replicates' values, taken apart."""
        if self.of_fits is self.true:
            return Outcome(values)
        found = Outcome(*values.swapaxes(0, 1))
        if self.has_intervals and len(values) > 20 and np.mean(found.lower > found.value) > 0.9:
            raise InputError("The estimator's lower end lies above its estimate. Return (estimate, lower, upper).")
        return found


def _named(estimators: Mapping[str, Method] | Sequence[Method]) -> dict[str, Method]:
    if len(estimators) < 2:
        raise InputError("A comparison needs two estimators or more. Pass a single one without a list.")
    if isinstance(estimators, Mapping):
        return {str(name): method for name, method in estimators.items()}
    names = [each if isinstance(each, str) else getattr(each, "__name__", type(each).__name__) for each in estimators]
    numbered = (f"{name} {place}" if names.count(name) > 1 else name for place, name in enumerate(names, 1))
    return dict(zip(numbered, estimators, strict=True))


@overload
def bias_study(
    truth: Distribution | Data, *arguments: Any, estimator: dict[str, Any] | list[Any], **options: Any
) -> Comparison: ...
@overload
def bias_study(truth: Distribution | Data, *arguments: Any, estimator: Method = None, **options: Any) -> BiasStudy: ...
def bias_study(  # type: ignore[misc]
    truth: Distribution | Data,
    statistic: Function | None = None,
    size: int | None = None,
    replicates: int = 10_000,
    seed: int = 0,
    *,
    estimator: Method | Mapping[str, Method] | Sequence[Method] = None,
    before_record: bool = False,
    device: str | None = None,
    precision: str | None = None,
    chunk_size: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> BiasStudy | Comparison:
    r"""The bias, standard error, RMSE and coverage of an estimator, by Monte Carlo simulation from a known model.

    Each replicate draws a sample from `truth`, and estimates the statistic $\theta$ on it. The bias is
    $E[\hat\theta] - \theta$. The draws depend on the seed alone, not on `chunk_size` or `workers`.

    The `estimator` is one of these:

    - a model's class, by default the truth's own, or an `Estimator`;
    - any JAX function of a sample, which returns its estimate, or `(estimate, lower, upper)`, or a model;
    - `tail_quantile`; or `annual_capital`, whose truth is a `Compound` and whose `size` is in years;
    - `"empirical"`, `"generalised_pareto_moments"`, `"generalised_pareto_pwm"` or a registered name;
    - a list or a dict of any of those, which are compared on the same samples.

    Args:
        truth: A model or a copula, or your own claims taken as a population.
        statistic: Any JAX function of a model; by default its parameters.
        size: The number of observations in each sample.
        replicates: The number of samples.
        seed: Of the random draws.
        estimator: What is studied, as listed above.
        before_record: Whether each sample is the lowest `size` of `size + 1` draws, as it is just before a record.
        device: `"cpu"`, `"gpu"` or `"auto"`, as for `using`.
        precision: `"float64"` or `"float32"`, as for `using`.
        chunk_size: The number of replicates in each call of the compiled code; by default automatic.
        workers: The number of threads; by default automatic.
        progress: Is called with the work done and the total, as a `ProgressBar` can be.
        **options: Passed to the estimator.

    Returns:
        A `BiasStudy`. For several estimators it is a comparison, in which `result[name]` is each one's study and
        `result.difference(name)` its paired difference from the first.

    Raises:
        InputError: If the truth is a fit and not a model, the size is missing, or the estimator does not suit the truth
            or the statistic.

    Examples:
        The maximum likelihood estimate of a variance has the bias $-\sigma^2 / n$.

        >>> import solvjax as sj
        >>> study = sj.bias_study(sj.Lognormal(0.0, 1.0), lambda model: model.sigma**2, size=5)
        >>> round(float(study.bias), 1)
        -0.2
    """
    is_claims = not isinstance(truth, Distribution | Copula | Fit) and np.ndim(truth) > 0  # type: ignore[arg-type]
    model: Any = Population(truth) if is_claims else truth  # type: ignore[arg-type]

    def study_of(method: Method, whole_samples: bool) -> BiasStudy:
        scheme = study_scheme(model, size, seed, method, before_record, options, statistic, whole_samples)
        measured = Measured.of(scheme, statistic)
        runner, verdict = Runner(chunk_size, workers, progress, expected=replicates).vetted(scheme, measured.of_fits)
        values, status = runner.run(scheme, measured.of_fits, replicates)
        outcome = measured.parts(values)
        reference, count = measured.true.reference, scheme.size.capacity
        return BiasStudy(
            reference,
            outcome.value,
            status,
            measured.true.names,
            size=count,
            lower=outcome.lower,
            upper=outcome.upper,
            predictive=outcome.predictive,
            model=measured.model,
            notes=population_warnings(model, reference, count),
            arithmetic=verdict,
        )

    with using(device, precision):
        if not isinstance(estimator, Mapping | list | tuple):
            return study_of(estimator, whole_samples=False)  # type: ignore[arg-type]
        studies = OrderedDict()
        for name, method in _named(estimator).items():
            with within(f"the estimator {name}"):
                studies[name] = study_of(method, whole_samples=True)
        return Comparison(studies)
