"""The decorator of a distribution's methods, which compiles them and makes their parameters broadcast."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import is_traced
from solvjax.core.record import Record
from solvjax.core.types import PyTree
from solvjax.fitting.distributions.parameters import ranges
from solvjax.runtime.compiling import Kernel, as_float, is_within_kernel

Shape = tuple[int, ...]

_FEW_NUMBERS = 256


def _is_distribution(node: object) -> bool:
    return isinstance(node, Record) and hasattr(type(node), "log_density")


def _has_vector_parameters(model: PyTree) -> bool:
    """Whether the arrays in a user's model make one distribution together, as a mixture's weights do."""
    if hasattr(type(model).log_density, "__wrapped__") or not any(map(np.ndim, jax.tree.leaves(model))):
        return False
    try:
        return bool(jax.eval_shape(lambda model: model.log_density(jnp.ones(())), model).shape == ())
    except (TypeError, ValueError, IndexError):
        return True
    except NotImplementedError:
        return False


def _leaf_batch_shapes(node: PyTree, own_axes: int = 0) -> list[Shape]:
    """For each leaf, its leading axes that run over distributions."""
    if not _is_distribution(node):
        parts = jax.tree.leaves(node, is_leaf=_is_distribution)
        return [
            shape
            for part in parts
            for shape in (
                _leaf_batch_shapes(part) if _is_distribution(part) else [np.shape(part)[: np.ndim(part) - own_axes]]
            )
        ]
    if node.describes == "years" or _has_vector_parameters(node):
        return [()] * len(jax.tree.leaves(node))
    fields = [field for field in dataclasses.fields(node) if not field.metadata.get("static")]
    return [
        shape for field in fields for shape in _leaf_batch_shapes(vars(node)[field.name], field.metadata.get("axes", 0))
    ]


def batch_shape(distribution: PyTree) -> Shape:
    """The shape to which the parameters broadcast: ``()`` for a single distribution."""
    return np.broadcast_shapes(*_leaf_batch_shapes(distribution))


def for_each(function: Callable[..., Array], distribution: PyTree, *arguments: Array) -> Array:
    """A function that is written for one distribution, broadcast over a batch of them and its arguments.

    Each distribution is visited once, with all the arguments that fall to it, since some must first build a grid.
    """
    batch = batch_shape(distribution)
    if not batch:
        return function(distribution, *arguments)
    shape = np.broadcast_shapes(batch, *(argument.shape for argument in arguments))
    padded = (1,) * (len(shape) - len(batch)) + batch
    outer = [axis for axis, length in enumerate(padded) if length != 1]
    inner = [axis for axis, length in enumerate(padded) if length == 1]
    count, inner_shape = math.prod(batch), [shape[axis] for axis in inner]

    leaves, structure = jax.tree.flatten(distribution)
    flat_leaves, in_axes = [], []
    for leaf, own in zip(leaves, _leaf_batch_shapes(distribution), strict=True):
        trailing = np.shape(leaf)[len(own) :]
        flat_leaves.append(jnp.broadcast_to(leaf, batch + trailing).reshape(count, *trailing) if own else leaf)
        in_axes.append(0 if own else None)
    flat = [jnp.broadcast_to(each, shape).transpose(outer + inner).reshape(count, *inner_shape) for each in arguments]

    def of_one(own_leaves: list[Array], own_arguments: list[Array]) -> Array:
        return jnp.broadcast_to(function(jax.tree.unflatten(structure, own_leaves), *own_arguments), inner_shape)

    found = jax.vmap(of_one, in_axes=(in_axes, 0))(flat_leaves, flat)
    return found.reshape([shape[axis] for axis in outer + inner]).transpose(np.argsort(outer + inner))


def _one_or_nan(node: PyTree) -> Array | float:
    """A factor that is NaN if any parameter of a distribution, or of one inside it, lies outside its range."""
    factor: Array | float = 1.0
    for name, allowed in ranges(type(node)).items():
        factor = factor * jnp.where(allowed.contains(vars(node)[name]).all(), 1.0, jnp.nan)
    for part in filter(_is_distribution, vars(node).values()):
        factor = factor * _one_or_nan(part)
    return factor


def method(function: Callable[..., Array]) -> Callable[..., Array]:
    """A method of one distribution, compiled. It then takes numbers, lists, arrays or pandas Series.

    Parameters that are arrays broadcast against those. Traced parameters cannot be refused, so invalid ones give NaN.
    """

    @functools.wraps(function)
    def broadcast(self: PyTree, *arguments: Array) -> Array:
        return for_each(function, self, *arguments)

    def guarded(self: PyTree, *arguments: Array) -> Array:
        return for_each(lambda one, *own: function(one, *own) * _one_or_nan(one), self, *arguments)

    tuned, light, for_callers = Kernel(broadcast), Kernel(broadcast, light=True), Kernel(guarded)

    @functools.wraps(function)
    def call(self: PyTree, *arguments: npt.ArrayLike, **named: npt.ArrayLike) -> Array:
        if named:
            arguments = inspect.signature(function).bind(self, *arguments, **named).args[1:]
        numbers = [as_float(each) if is_traced(each) else _as_numbers(each) for each in arguments]
        if is_traced(self, numbers):
            # Our own kernels build only valid models, or limiting ones on purpose, and spare the check.
            return (tuned if is_within_kernel() else for_callers).plain(self, *numbers)
        is_slight = all(np.size(leaf) <= _FEW_NUMBERS for leaf in jax.tree.leaves((self, numbers)))
        return (light if is_slight else tuned)(self, *numbers)

    return call


def _as_numbers(values: npt.ArrayLike) -> np.ndarray | Array:
    return values if isinstance(values, Array) and values.dtype.kind == "f" else np.asarray(values, dtype=float)
