"""An estimator: what turns a sample into a fitted model."""

import copy
import dataclasses
from collections.abc import Callable, Iterable
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from solvjax.core.types import Floats, Numbers, PyTree
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.scrutiny import Scrutiny
from solvjax.fitting.shortcuts import Shortcuts
from solvjax.numerics.padding import Padded, Size
from solvjax.runtime.compiling import Kernel

Found = TypeVar("Found")


class Estimate(NamedTuple, Generic[Found]):
    """One fit, as it comes out of a compiled kernel."""

    model: Found
    log_likelihood: Numbers
    status: Floats


@dataclasses.dataclass(frozen=True)
class Estimator(Shortcuts, Scrutiny):
    """How a model is fitted. Only ``estimate`` has to be defined; the fast paths and the checks are optional.

    An estimator works on a *digest* of the sample, by default the observations themselves. One that
    needs less, such as a few sums, overrides ``digest``, and may also override ``resample`` and
    ``draw`` to reach that digest more quickly. Instances must be hashable: they key compiled code.
    """

    traced_fields: ClassVar[tuple[str, ...]] = ()
    """Fields that compiled code takes as data, so that a new value compiles nothing."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_pytree_node(cls, _flatten, _with_fields)

    def estimate(self, digest: PyTree, start: Distribution | None) -> Estimate:
        """The fit of one sample, in pure JAX. ``start`` is a model near the answer, or None."""
        raise NotImplementedError

    def estimate_batch(self, digests: PyTree, start: Distribution | None) -> Estimate:
        """``estimate`` along the first axis. An estimator may lay a batch out in a way of its own."""
        return jax.vmap(self.estimate, in_axes=(0, None))(digests, start)

    @property
    def is_staged(self) -> bool:
        """Whether the digests are made apart from the fits, so that every source of samples shares those."""
        return False

    def estimate_chunk(self, digests: PyTree, start: Distribution | None, lanes: int) -> Estimate:
        """The second stage: the fits of digests that are actual numbers, ``lanes`` at a time."""
        return _estimate_chunk(self, digests, start, lanes)

    def for_count(self, replicates: int) -> Self:
        """The variant that gets through so many replicates soonest, if it has to be compiled first."""
        return self

    def solve(self, data: np.ndarray) -> Estimate:
        """The fit of one data set as it is."""
        return _estimate_whole(self, self.prepare(data), self.size_for(len(data)))


def _with_fields(estimator: Estimator, values: Iterable[object]) -> Estimator:
    if not estimator.traced_fields:
        return estimator
    changed = copy.copy(estimator)
    vars(changed).update(zip(estimator.traced_fields, values, strict=True))
    return changed


def _flatten(estimator: Estimator) -> tuple[list[object], Estimator]:
    values = [getattr(estimator, name) for name in estimator.traced_fields]
    return values, _with_fields(estimator, [None] * len(values))


def _on_every_row(estimator: Estimator, prepared: PyTree, size: Size) -> Estimate:
    rows = Padded(jnp.arange(size.capacity, dtype=jnp.int32), size)
    return estimator.estimate(estimator.resample_padded(prepared, rows), None)


def in_batches(function: Callable[[PyTree], PyTree], rows: PyTree, lanes: int) -> PyTree:
    """A function of a batch of rows, applied to ``lanes`` of them at a time, in pure JAX."""
    batches = jax.lax.map(function, jax.tree.map(lambda leaf: leaf.reshape(-1, lanes, *leaf.shape[1:]), rows))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), batches)


def _estimate_many(estimator: Estimator, digests: PyTree, start: Distribution | None, lanes: int) -> Estimate:
    return in_batches(lambda batch: estimator.estimate_batch(batch, start), digests, lanes)


_estimate_whole = Kernel(_on_every_row)
_estimate_chunk = Kernel(_estimate_many, "lanes")
