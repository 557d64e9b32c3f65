"""A model: a family of distributions that can be fitted."""

from __future__ import annotations

import dataclasses
import inspect
import types
from collections.abc import Callable
from typing import Any, Self, get_type_hints

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import Data, is_traced
from solvjax.core.errors import InputError
from solvjax.fitting.array_fit import checked_samples, estimate_sample, over_leading_axes, without_unweighted
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.parameters import ranges
from solvjax.fitting.estimators.estimator import Estimate, Estimator
from solvjax.fitting.fit import Fit, fit_once
from solvjax.fitting.general.likelihood import MaximumLikelihood
from solvjax.fitting.observation import Observation
from solvjax.fitting.weights import unpacked
from solvjax.numerics.padding import Padded
from solvjax.runtime.compiling import Kernel, as_float

_TERMS = "deductible", "limit"
_ARRAY_OPTIONS = *_TERMS, "threshold", "weights"


class Model(Distribution):
    """The base class of parametric families that can be fitted, by default by maximum likelihood.

    A subclass lists its parameters as annotated fields, with any range declared by ``parameter``, and defines
    ``log_density``. Everything else is then found numerically. It is quicker and more exact if the subclass also
    defines ``log_survival``, ``inverse_survival``, ``limited_mean`` and ``tail_index``, or ``quantile`` and ``sample``.

    Examples:
        >>> import jax.numpy as jnp, solvjax as sj
        >>> class Rayleigh(sj.Model):
        ...     scale: float = sj.parameter(above=0)
        ...     def log_density(self, x):
        ...         return jnp.log(x / self.scale**2) - (x / self.scale) ** 2 / 2
        ...     def log_survival(self, x):
        ...         return -((x / self.scale) ** 2) / 2
        >>> round(float(Rayleigh(2.0).cdf(2.0)), 4)
        0.3935
    """

    @classmethod
    def guess(cls, data: Array) -> Self:
        """The starting values of a fit. Override it when the parameters are far from 1.

        Args:
            data: The observations, or some that are typical of them. They may be traced.

        Returns:
            A model near the maximum of the likelihood.
        """
        return cls.unchecked(**{name: allowed.middle() for name, allowed in ranges(cls).items()})

    @classmethod
    def can_be_fitted_to(cls, truth: Distribution) -> bool:
        """Whether draws from a distribution are data for this family."""
        return truth.describes == cls.describes

    @classmethod
    def build_estimator(cls, observation: Observation) -> Estimator:
        """The family's estimator. Further parameters that an override adds, with defaults, are options of ``fit``.

        Args:
            observation: The deductible and the limit under which the data are observed.

        Returns:
            By default, numerical maximum likelihood from ``guess``.
        """
        return MaximumLikelihood(cls, observation, cls.guess)

    @classmethod
    def fit_options(cls) -> dict[str, Any]:
        """The type of each option of ``fit``."""
        _, *own = inspect.signature(cls.build_estimator).parameters.values()
        terms = dict.fromkeys(_TERMS, float) if cls.describes in ("losses", "exceedances") else {}
        return {option.name: _resolved(option.annotation, cls.build_estimator) for option in own} | terms

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """The estimator that ``fit`` and ``bias_study`` use.

        Args:
            **options: A ``deductible``, a ``limit``, and the options of the family's ``build_estimator``.

        Returns:
            The estimator with those options.

        Raises:
            InputError: If an option is unknown or invalid.
        """
        known = cls.fit_options()
        for name in options:
            if name not in known:
                choices = ", ".join(known) or "none"
                raise InputError(f"{cls.__name__} has no fit option {name!r}. Its options: {choices}.")
        observation = Observation.of(**{name: options.pop(name, None) for name in _TERMS})
        return cls.build_estimator(observation, **options)

    @classmethod
    def fit(cls, data: Data, *, weights: Data | None = None, **options: Any) -> Fit[Self]:
        """Fit the family to one sample, with checks and warnings. Under ``jit`` or ``grad``, use ``estimate``.

        Args:
            data: A list, an array, or a pandas Series or one-column frame. Losses are from the ground up: they include
                any deductible.
            weights: Frequency weights: how often each observation counts.
            **options: For losses, a ``deductible`` at which they are left-truncated and a ``limit`` at which they are
                right-censored, each one number or one for each claim; and the options of ``build_estimator``.

        Returns:
            The fitted ``model``, with its log-likelihood, standard errors, status and warnings. A search that does not
                converge shows in the status, and does not raise.

        Raises:
            InputError: If the data, the weights or an option are invalid, or the data admit no fit.
        """
        rows, kept, own_options = unpacked(data, weights, options)
        estimator = checked_estimator(cls, own_options)
        if weights is not None and isinstance(estimator, MaximumLikelihood) and not estimator.is_pointwise:
            raise InputError(
                f"{cls.__name__}'s density depends on the order of the data, which repeating or dropping "
                "observations would change. Give the weights to `estimate`, which leaves each in its place."
            )
        return fit_once(estimator, rows, kept)

    @classmethod
    def estimator_for(cls, sample: Padded, **options: Any) -> Estimator:
        """The estimator of one sample in pure JAX. An override fills in what ``fit`` chooses from the data."""
        return checked_estimator(cls, options)

    @classmethod
    def estimate(
        cls, samples: npt.ArrayLike, *, weights: npt.ArrayLike | None = None, **options: Any
    ) -> Estimate[Self]:
        """Fit the family to each of a batch of samples, in pure JAX.

        It works under ``jit`` and ``vmap``, and has derivatives in the samples, the weights, the deductible, the limit
        and a threshold. It cannot raise or warn on the values of the data, so check its ``status``.

        Args:
            samples: Observations along the last axis. Any leading axes run over samples.
            weights: Frequency weights. An observation of weight zero is ignored, whatever it holds: that is how samples
                of unequal length share an array.
            **options: Those of ``fit``.

        Returns:
            The model, the log-likelihood and the status, whose arrays have the leading axes of ``samples``.

        Raises:
            InputError: If a shape or an option is invalid.

        Examples:
            The sensitivity of the fitted ``mu``, which is the mean log-loss, to each loss:

            >>> import jax, jax.numpy as jnp, solvjax as sj
            >>> slopes = jax.grad(lambda x: sj.Lognormal.estimate(x).model.mu)(jnp.array([1.0, 2.0, 5.0, 10.0]))
            >>> [round(slope, 3) for slope in slopes.tolist()]
            [0.25, 0.125, 0.05, 0.025]
        """
        given = {name: value for name, value in (options | {"weights": weights}).items() if value is not None}
        arrays = {name: as_float(given.pop(name)) for name in _ARRAY_OPTIONS if name in given}
        samples = checked_samples(samples, arrays)
        if not is_traced(arrays) and all(array.ndim < 2 for array in arrays.values()):
            Observation.of(**{name: arrays.get(name) for name in _TERMS})
        return _estimate(cls, tuple(given.items()), samples, arrays)


def _resolved(annotation: object, function: Callable[..., object]) -> object:
    """An annotation that the function's module may have left as text. It stays text if it cannot be evaluated."""
    if not isinstance(annotation, str):
        return annotation
    holder = types.SimpleNamespace(__annotations__={"option": annotation})
    try:
        return get_type_hints(holder, getattr(inspect.unwrap(function), "__globals__", {}))["option"]
    except (NameError, AttributeError, TypeError, SyntaxError):
        return annotation


def checked_estimator(family: Any, options: dict[str, Any]) -> Estimator:
    """A family's estimator, unless it is a user's own that would drop a deductible or a limit."""
    estimator: Estimator = family.estimator(**options)
    given = [name for name in _TERMS if options.get(name) is not None]
    if not given or not estimator.is_users_own:
        return estimator
    for name in given:
        if not is_traced(options[name]) and getattr(Observation.of(**{name: options[name]}), name) is None:
            continue
        if _are_alike(estimator, family.estimator(**{key: value for key, value in options.items() if key != name})):
            raise InputError(
                f"{family.__name__}'s own estimator does not take the {name}, and would ignore it. Leave it out; or "
                "keep the observation as a field of the estimator, and allow for it in estimate."
            )
    return estimator


def _are_alike(first: object, second: object) -> bool:
    """Whether two estimators, or two of their fields, hold the same."""
    if dataclasses.is_dataclass(first) and not isinstance(first, type):
        return type(first) is type(second) and all(map(_are_alike, vars(first).values(), vars(second).values()))
    return first is second or (not is_traced(first, second) and np.array_equal(first, second))  # type: ignore[arg-type]


def _estimate_each(
    family: type[Model], settings: tuple[tuple[str, Any], ...], samples: Array, arrays: dict[str, Array]
) -> Estimate:
    columns = {name: array for name, array in arrays.items() if array.ndim}

    def of_one(observations: Array, *own: Array) -> Estimate:
        options = arrays | {name: row[0] if row.size == 1 else row for name, row in zip(columns, own, strict=True)}
        weights = options.pop("weights", None)
        sample = without_unweighted(
            observations, None if weights is None else jnp.broadcast_to(weights, observations.shape)
        )
        return estimate_sample(family.estimator_for(sample, **dict(settings), **options), sample)

    return over_leading_axes(of_one, samples, *columns.values())


_estimate = Kernel(_estimate_each, "family", "settings")


class Severity(Model):
    """A model of the size of a claim, which is above zero."""

    is_positive = True
