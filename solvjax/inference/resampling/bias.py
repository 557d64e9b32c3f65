"""The bias of an estimator when the truth is known."""

from collections.abc import Callable
from typing import Any

import numpy as np

from solvjax.core.errors import InputError, UndefinedError
from solvjax.core.record import static
from solvjax.core.result import Summary
from solvjax.core.types import Document, Progress
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators.estimator import Estimator
from solvjax.fitting.model import Model
from solvjax.inference.resampling.replicates import Replicates
from solvjax.inference.resampling.runner import Runner
from solvjax.inference.resampling.schemes import BeforeRecord, Parametric
from solvjax.inference.resampling.statistic import Function, Statistic
from solvjax.models.copulas import Copula
from solvjax.models.copulas.family import Family
from solvjax.numerics.padding import Size
from solvjax.numerics.streams import seed_key
from solvjax.runtime.devices import using


class BiasStudy(Replicates):
    """A statistic refitted on many samples of ``size`` observations from a known model."""

    size: int = static()

    @property
    def truth(self) -> np.ndarray:
        """The statistic of the true model; for a tail estimator, of its claims above any deductible."""
        return self.reference[()]

    @property
    def relative_bias(self) -> np.ndarray:
        """The bias as a share of the truth; infinite where the truth is zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            share = self.bias / self.reference
        if np.isnan(share).all():
            raise UndefinedError("The true value is zero or infinite, so it has no relative bias. Use bias.")
        return np.where(np.isnan(share), np.inf, share)[()]

    def figures(self) -> dict[str, Callable[[], np.ndarray]]:
        return {"truth": lambda: self.truth, "relative_bias": lambda: self.relative_bias, **super().figures()}

    def summary(self) -> Summary:
        table, reasons = self.table()
        title = f"Bias study: {self.status.size:,} samples of {self.size:,} ({self.describe_counts()})"
        return Summary(title, tables=[table], warnings=self.warnings + reasons)


def study_scheme(
    truth: Distribution,
    size: int | None,
    seed: int,
    estimator: Estimator | type[Model] | None,
    before_record: bool,
    options: Document,
) -> Parametric:
    """The checked scheme of a bias study."""
    if not isinstance(truth, Distribution | Copula):
        raise InputError("The truth must be a model, such as Lognormal(5.0, 0.4). From a fit, pass fit.model.")
    if not isinstance(estimator, Estimator):
        family = estimator or type(truth)
        if not (isinstance(family, type) and issubclass(family, Model | Family)):
            raise InputError("The study needs a model to fit. Name its class, as in estimator=Lognormal.")
        if issubclass(family, Family) != isinstance(truth, Copula):
            raise InputError("A copula is fitted to draws from a copula, and a model to draws from a model.")
        if estimator is None and getattr(truth, "survival", None) is True:
            options = {"survival": True} | options
        estimator = family.estimator(**options)
    elif options:
        raise InputError(
            f"The estimator is built already, so it cannot take {', '.join(options)}. Pass its model's class."
        )
    count = estimator.check_size(truth, size)
    if before_record and truth.describes in ("years", "dependence"):
        raise InputError("before_record needs single losses that are alike, as years and a copula's rows are not.")
    source = estimator.near(truth, count), Size(count), truth, seed_key(seed)
    return BeforeRecord(*source) if before_record else Parametric(*source).with_sampler()


def bias_study(
    truth: Distribution,
    statistic: Function | None = None,
    size: int | None = None,
    replicates: int = 10_000,
    seed: int = 0,
    *,
    estimator: Estimator | type[Model] | None = None,
    before_record: bool = False,
    device: str | None = None,
    precision: str | None = None,
    chunk_size: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> BiasStudy:
    """Draw samples from ``truth``, fit each, and compare the statistic with its true value.

    ``statistic`` is any JAX function of a model, by default its parameters. ``estimator`` is the model
    class to fit, by default the truth's own, and ``options`` are those of its ``fit``. The draws
    depend on the seed alone, not on ``chunk_size`` or ``workers``. With ``before_record``, each
    sample is the lowest ``size`` of ``size + 1`` draws. ``device`` and ``precision`` are those of ``using``.

    >>> import solvjax as sj
    >>> study = sj.bias_study(sj.Lognormal(0.0, 1.0), lambda model: model.sigma**2, size=5)
    >>> bool(abs(study.bias - -1 / 5) < 4 * study.bias_error)
    True
    """
    with using(device, precision):
        scheme = study_scheme(truth, size, seed, estimator, before_record, options)
        function = Statistic(statistic, scheme.estimator.true_model(truth))
        runner = Runner(chunk_size, workers, progress, expected=replicates)
        runner, verdict = runner.vetted(scheme, function)
        values, status = runner.run(scheme, function, replicates)
    return BiasStudy(function.reference, values, status, function.names, scheme.size.capacity, arithmetic=verdict)
