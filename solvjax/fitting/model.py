"""A model: a family of distributions that can be fitted."""

import inspect
from typing import Any, Self

from jax import Array

from solvjax.core.checks import Data
from solvjax.core.errors import InputError
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimator
from solvjax.fitting.fit import Fit, fit_once
from solvjax.fitting.likelihood import MaximumLikelihood
from solvjax.fitting.observation import Observation
from solvjax.fitting.parameters import ranges

_TERMS = "deductible", "limit"


class Model(Distribution):
    """A probability model: an immutable pytree of parameters.

    A subclass lists its parameters as annotated fields and defines ``log_density``. Everything else is then
    found numerically, and more quickly and exactly if it also defines ``log_survival``, ``inverse_survival``,
    ``limited_mean`` and ``tail_index``, or ``quantile`` and ``sample``.
    """

    @classmethod
    def guess(cls, data: Array) -> Self:
        """Where a fit starts. Override it when the parameters are far from 1."""
        return cls.unchecked(**{name: allowed.middle() for name, allowed in ranges(cls).items()})

    @classmethod
    def can_be_fitted_to(cls, truth: Distribution) -> bool:
        """Whether draws from a distribution are data for this family."""
        return truth.describes == cls.describes

    @classmethod
    def build_estimator(cls, observation: Observation) -> Estimator:
        """The family's estimator. Further parameters that an override adds, with defaults, are options of ``fit``."""
        return MaximumLikelihood(cls, observation, cls.guess)

    @classmethod
    def fit_options(cls) -> dict[str, Any]:
        """The type of each option of ``fit``."""
        _, *own = inspect.signature(cls.build_estimator).parameters.values()
        terms = dict.fromkeys(_TERMS, float) if cls.describes in ("losses", "exceedances") else {}
        return {option.name: option.annotation for option in own} | terms

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """The estimator that ``fit`` and ``bias_study`` use, given their options."""
        known = cls.fit_options()
        for name in options:
            if name not in known:
                choices = ", ".join(known) or "none"
                raise InputError(f"{cls.__name__} has no fit option {name!r}. Its options: {choices}.")
        observation = Observation.of(**{name: options.pop(name, None) for name in _TERMS})
        return cls.build_estimator(observation, **options)

    @classmethod
    def fit(cls, data: Data, **options: Any) -> Fit[Self]:
        """The fit to a list, an array, or a pandas Series or one-column frame.

        Losses may be truncated at a ``deductible`` and censored at a ``limit``: one for all, or one for each claim.
        """
        return fit_once(cls.estimator(**options), data)


class Severity(Model):
    """A model of the size of a claim, which is above zero."""

    is_positive = True
