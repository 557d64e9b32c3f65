"""A function of a model, evaluated on batches of refits."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array
from jax.extend.core import jaxpr_as_fun

from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.types import PyTree, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.runtime.batches import Batched
from solvjax.runtime.compiling import Kernel

Value = npt.ArrayLike | Sequence[Real] | Mapping[str, npt.ArrayLike]
Function = Callable[[Any], Value]
"""Takes a model of whichever family is fitted."""

_ROWS_AT_ONCE = 256


def parameters(model: Distribution) -> dict[str, Real]:
    """The default statistic."""
    return model.parameters


class _Named(Record):
    names: tuple[str, ...] = static()
    values: Array


class FixedStatistic(Record):
    """A statistic that depends on its fields alone, so that it can be compiled whole, and pickled."""

    @property
    def is_heavy(self) -> bool:
        """Whether the figures take enough work to be worth compiling well."""
        return False

    def __call__(self, model: Any) -> dict[str, Real]:
        """The figures of one model, in pure JAX."""
        raise NotImplementedError

    def batched(self, models: PyTree, expected: int | None = None) -> Batched:
        """The kernel for batches of models like these."""
        kernel = _tuned if self.is_heavy else _light
        return Batched(kernel, lambda rows: (self, rows), models, on_cpu=_ROWS_AT_ONCE, numbers=1, expected=expected)

    def of_each(self, models: PyTree) -> tuple[tuple[str, ...], np.ndarray]:
        """The figures' names, and a row of them for each of a batch of models."""
        found = self.batched(models)(models)
        return found.names, found.values

    def of(self, model: Distribution) -> dict[str, float]:
        """The figures of one model, from the code that serves its refits."""
        names, [values] = self.of_each(jax.tree.map(lambda leaf: np.asarray(leaf)[None], model))
        return dict(zip(names, values.tolist(), strict=True))


def _named_figures(statistic: FixedStatistic, models: PyTree) -> _Named:
    def of_one(model: Distribution) -> _Named:
        figures = statistic(model)
        return _Named(tuple(figures), jnp.stack(list(figures.values())))

    return jax.vmap(of_one)(models)


_tuned, _light = Kernel(_named_figures), Kernel(_named_figures, light=True)


class Entry(Record):
    """One entry of a statistic that returns a dict."""

    function: Function = static()
    name: str = static()

    def __call__(self, model: Distribution) -> npt.ArrayLike:
        return self.function(model)[self.name]  # type: ignore[index,call-overload]


class Statistic:
    """A function of a model that returns a number, an array, or a dict of numbers, with its ``reference`` value.

    A user's function is traced anew for every run, and never jitted whole. JAX caches compiled code by the
    function's identity, so a new lambda would recompile, and an old one would keep the old value of any global
    that it reads. The model methods inside it are compiled already.
    """

    def __init__(self, function: Function | None, reference: PyTree) -> None:
        if function is not None and not callable(function):
            raise InputError(
                "The statistic must be a function of the model, as lambda model: model.quantile(0.995) is."
            )
        self.function = function or parameters
        value = function.of(reference) if isinstance(function, FixedStatistic) else self.function(reference)
        self.names = tuple(map(str, value)) if isinstance(value, dict) else ()
        self.reference = np.asarray(self._entries(value), dtype=float)
        self._traced: dict[int, Callable[..., list[Array]]] = {}

    def _entries(self, value: Value) -> PyTree:
        if isinstance(value, dict):
            if tuple(map(str, value)) != self.names or any(np.ndim(entry) for entry in value.values()):
                raise InputError(
                    "A statistic that returns a dict must give single numbers, under the same names for every model. "
                    "To compare two kinds of model, use a figure that both have, such as a quantile."
                )
            return list(value.values())
        return value

    def __call__(self, models: PyTree) -> np.ndarray:
        """The values for a batch of models, one row each."""
        if isinstance(self.function, FixedStatistic):
            return self.function.of_each(models)[1]
        leaves = jax.tree.leaves(models)
        count = len(leaves[0])
        if count not in self._traced:
            try:
                traced = jax.make_jaxpr(jax.vmap(lambda model: self._entries(self.function(model))))(models)
            except jax.errors.JAXTypeError as error:
                raise InputError(
                    "JAX cannot trace the statistic. Use jax.numpy in place of NumPy, math and float(), and "
                    "jax.numpy.where in place of if."
                ) from error
            self._traced[count] = jaxpr_as_fun(traced)
        entries = np.stack(self._traced[count](*leaves), axis=1, dtype=float)
        return entries.reshape(count, *self.reference.shape)
