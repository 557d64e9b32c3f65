"""A user's function of a model, evaluated on batches of refits."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

from solvjax.core.errors import InputError

Function = Callable[[Any], Any]


def parameters(model: Any) -> dict[str, Any]:
    """The default statistic."""
    return model.parameters


class Statistic:
    """A function of a model that returns a number, an array, or a dict of numbers.

    It is traced anew for every run, and never jitted whole. JAX caches compiled code by the function's
    identity, so a new lambda would recompile, and an old one would keep the old value of any global
    that it reads. The model methods inside it are compiled already.
    """

    def __init__(self, function: Function | None, reference: Any) -> None:
        if function is not None and not callable(function):
            raise InputError(
                "The statistic must be a function of the model, as lambda model: model.quantile(0.995) is."
            )
        self.function = function or parameters
        value = self.function(reference)
        self.names = tuple(map(str, value)) if isinstance(value, dict) else ()
        self.reference = np.asarray(self._entries(value), dtype=float)
        self._traced: dict[int, Callable[..., Any]] = {}

    def _entries(self, value: Any) -> Any:
        if isinstance(value, dict):
            if tuple(map(str, value)) != self.names or any(np.ndim(entry) for entry in value.values()):
                raise InputError(
                    "A statistic that returns a dict must give single numbers, under the same names for every model. "
                    "To compare two kinds of model, use a figure that both have, such as a quantile."
                )
            return list(value.values())
        return value

    def __call__(self, models: Any) -> np.ndarray:
        """The values for a batch of models, one row each."""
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
