"""Any JAX function of a sample as an estimator."""

import dataclasses
import functools
import hashlib
import pickle
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.types import Document, PyTree
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators.estimator import Estimate, Estimator
from solvjax.inference.resampling.statistic import Function, parameters

OfSample = Callable[..., Any]
Headline = TypeVar("Headline", bound=OfSample)
Builder = Callable[[tuple[float, ...], Document], "SampleEstimator"]
"""From the levels of the quantiles that are wanted, and the options, to an estimator."""

_BUILDERS: dict[OfSample, Builder] = {}
_ENDS = "estimate", "lower", "upper"


class Outcome(NamedTuple):
    """What a function gives for one sample: its ``value``, and perhaps an interval and a predictive quantile."""

    value: PyTree
    lower: PyTree = None
    upper: PyTree = None
    predictive: PyTree = None


@dataclasses.dataclass(frozen=True)
class SampleEstimator(Estimator):
    """An estimator whose fitted "model" is an ``Outcome``."""

    def outcome(self, sample: PyTree) -> tuple[Outcome, Array]:
        """The outcome of one sample and its status, in pure JAX."""
        raise NotImplementedError

    def estimate(self, digest: PyTree, start: Distribution | None) -> Estimate:
        outcome, status = self.outcome(digest)
        return Estimate(jax.tree.map(lambda leaf: jnp.asarray(leaf, float), outcome), jnp.zeros(()), status)

    def regular(self, fit: Any) -> list[str]:
        return []


@dataclasses.dataclass(frozen=True)
class HeadlineEstimator(SampleEstimator):
    """One of solvjax's own. It is slow to compile, so every truth of a study shares its program."""

    @property
    def is_staged(self) -> bool:
        return True

    def estimate_chunk(self, digests: PyTree, start: Distribution | None, batch_size: int) -> Estimate:
        return super().estimate_chunk(digests, None, batch_size)


def _not_stored(*_: object) -> NoReturn:
    raise InputError(
        "This bootstrap was pickled without its function, which was a lambda or a local one. Define the function at "
        "the top level of a module, or run the bootstrap again."
    )


class _Traced:
    """A user's function, which is known by the program that it lowers to.

    By its identity, a new lambda would be compiled again, and an old one would keep the old value of a global.
    """

    def __init__(self, function: Callable[[PyTree], tuple[Outcome, Array]], sample: PyTree) -> None:
        self.function = function
        try:
            text = jax.jit(lambda given: function(given)).lower(sample).as_text()
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "JAX cannot trace the estimator. Use jax.numpy in place of NumPy, SciPy, math and float(), "
                "jax.numpy.where in place of if and of selecting by a mask, and a model's `estimate` in place of `fit`."
            ) from error
        self.digest = hashlib.sha256(text.encode()).hexdigest() + (str(id(self)) if "callback" in text else "")

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Traced) and self.digest == other.digest

    def __getstate__(self) -> dict[str, object]:
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return {"function": _not_stored, "digest": ""}
        return vars(self)


@dataclasses.dataclass(frozen=True)
class _OwnFunction(SampleEstimator):
    traced: _Traced

    def outcome(self, sample: PyTree) -> tuple[Outcome, Array]:
        return self.traced.function(sample)


def _in_order(value: PyTree) -> PyTree:
    """An array; or a dict whose order JAX keeps."""
    return OrderedDict(value) if isinstance(value, Mapping) else jnp.asarray(value)


def _length(value: object) -> int | None:
    if isinstance(value, tuple | list):
        return len(value)
    return len(value) if isinstance(value, Array | np.ndarray) and value.ndim else None


def _with_any_interval(found: Any, shape: tuple[int, ...] | None) -> Outcome:
    """``shape`` is the statistic's, which tells three figures from one with its interval."""
    if isinstance(found, Mapping) and set(_ENDS) <= found.keys():
        parts = [found[name] for name in _ENDS]
    elif hasattr(found, "lower") and hasattr(found, "upper"):
        parts = [found.estimate if hasattr(found, "estimate") else found.quantile, found.lower, found.upper]
    elif _length(found) == 2 and _length(found[1]) == 2 and _length(found[1][0]) == _length(found[0]):
        parts = [found[0], *found[1]]
    elif shape is not None and _length(found) == 3:
        is_one_each = isinstance(found[0], Mapping) or jnp.asarray(found[0]).size == np.prod(shape)
        parts = list(found) if is_one_each else [found]
    else:
        parts = [found]
    return Outcome(*map(_in_order, parts))


def _outcome_of(
    function: OfSample, statistic: Function | None, shape: tuple[int, ...] | None, sample: PyTree
) -> tuple[Outcome, Array]:
    found, status = function(sample), jnp.asarray(Status.CONVERGED)
    if isinstance(found, Estimate):
        found, status = found.model, jnp.asarray(found.status)
    if isinstance(found, Distribution):
        return Outcome(_in_order((statistic or parameters)(found))), status
    if found is None:
        raise InputError("The estimator returns nothing. Return its estimate, or (estimate, lower, upper), or a model.")
    return _with_any_interval(found, shape), status


def of_function(
    function: OfSample, sample: PyTree, statistic: Function | None = None, shape: tuple[int, ...] | None = None
) -> SampleEstimator:
    """The estimator of a user's function of samples like this one. If it returns a model, the statistic is taken."""
    return _OwnFunction(_Traced(functools.partial(_outcome_of, function, statistic, shape), sample))


def value_of(outcome: Outcome) -> PyTree:
    """The statistic of a bootstrap of a function."""
    return outcome.value


def studied_by(builder: Builder) -> Callable[[Headline], Headline]:
    """Let a function that takes actual numbers stand for its batched estimator in a study."""

    def register(function: Headline) -> Headline:
        _BUILDERS[function] = builder
        return function

    return register


def headline_named(name: str) -> OfSample | None:
    """The function of this name that has a batched estimator, if there is one."""
    return next((function for function in _BUILDERS if function.__name__ == name), None)


class _Level(float):
    """What a probe gives in place of a quantile. Any arithmetic makes it a plain float."""


class _Probe:
    describes = "losses"

    def quantile(self, level: float) -> _Level:
        return _Level(level)


def _levels_in(statistic: Function | None, name: str) -> tuple[float, ...]:
    try:
        found = statistic and statistic(_Probe())
    except (AttributeError, TypeError):
        found = None
    entries = list(found.values()) if isinstance(found, Mapping) else found if isinstance(found, Sequence) else [found]
    if not all(type(entry) is _Level for entry in entries):
        raise InputError(
            f"{name} estimates quantiles only. Give a statistic such as lambda model: model.quantile(0.995)."
        )
    return tuple(map(float, entries))  # type: ignore[arg-type]


def of_headline(function: OfSample, statistic: Function | None, options: Document) -> SampleEstimator | None:
    """The batched estimator that one of solvjax's own functions stands for, at the statistic's levels; or None."""
    if isinstance(function, functools.partial) and not function.args:
        options = function.keywords | options
        function = function.func
    builder = next((builder for known, builder in _BUILDERS.items() if known is function), None)
    if builder is None:
        return None
    levels, options = _levels_in(statistic, function.__name__), dict(options)
    if (level := options.pop("level", None)) is not None and set(levels) != {level}:
        raise InputError(f"The statistic is the quantile at {levels[0]}, but `level` is {level}. Leave `level` out.")
    return builder(levels, options)


def taken_options(name: str, options: Document, defaults: Document) -> Document:
    """The options over their defaults; raises on any other."""
    if unknown := [option for option in options if option not in defaults]:
        raise InputError(
            f"In a study, {name} has no option {unknown[0]!r}. Its options: {', '.join(defaults) or 'none'}."
        )
    return defaults | options
