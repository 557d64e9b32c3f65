"""Maximum likelihood on weighted amounts, with Newton's steps in NumPy and autodiff derivatives from a kernel.

The kernel works on blocks of one shape, and holds no loop. So it compiles quickly, and once for a family, whether it
serves one sample of any size or many short ones.
"""

from typing import Protocol

import jax
import numpy as np
from jax import Array

from solvjax.core.status import Status
from solvjax.core.types import Floats
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimate
from solvjax.fitting.space import Space
from solvjax.numerics.newton import Solution, autodiff, minimise
from solvjax.runtime.batches import Batched
from solvjax.runtime.compiling import Kernel

ROW_LENGTH = 128
_ROWS = 32
_SLIGHT_ROWS = 1024
"""Up to so many rows, compiling well takes longer than it saves."""

_Parts = tuple[Floats, Floats, Floats]


class Terms(Protocol):
    """How amounts were seen, as an ``Observation`` says. It must be a pytree."""

    def log_terms(self, model: Distribution, amounts: Array) -> Array:
        """Each amount's log-likelihood."""
        ...


def _row_derivatives(space: Space, terms: Terms, points: Array, amounts: Array, weights: Array) -> _Parts:
    def of_row(point: Array, amounts: Array, weights: Array) -> _Parts:
        return autodiff(lambda at: -(weights * terms.log_terms(space.model_at(at), amounts)).sum())(point)

    return jax.vmap(of_row)(points, amounts, weights)


_tuned, _light = Kernel(_row_derivatives), Kernel(_row_derivatives, light=True)


def row_derivatives(space: Space, terms: Terms, like: _Parts, expected: int) -> Batched:
    """Takes rows of points, amounts and weights to minus their log-likelihoods, with gradients and Hessians."""
    kernel = _light if len(like[0]) <= _SLIGHT_ROWS else _tuned
    return Batched(
        kernel, lambda rows: (space, terms, *rows), like, on_cpu=_ROWS, numbers=ROW_LENGTH, expected=expected
    )


def fit_one(space: Space, terms: Terms, sample: np.ndarray, steps: int = 400) -> Estimate:
    """The fit of one sample."""
    values, counts = np.unique(sample, return_counts=True)
    spare = 0, -len(values) % ROW_LENGTH
    amounts = np.pad(values, spare, "edge").reshape(-1, ROW_LENGTH)
    weights = np.pad(counts.astype(float), spare).reshape(-1, ROW_LENGTH)

    def derivatives(point: Array) -> tuple[Array, Array, Array]:
        rows = np.tile(point, (len(amounts), 1)), amounts, weights
        parts = row_derivatives(space, terms, rows, len(amounts))(rows)
        value, gradient, hessian = (part.sum(axis=0) for part in parts)
        return value, gradient, hessian

    with np.errstate(all="ignore"):  # a step too far is dropped
        point, value, status = minimise(derivatives, np.array(space.start(), float), space.limits(steps))  # type: ignore[arg-type]
        return Estimate(space.model_at(point), -value, np.where(np.isfinite(value), status, Status.DEGENERATE))


def fit_each(space: Space, terms: Terms, values: np.ndarray, counts: np.ndarray, steps: int = 100) -> Solution:
    """The fits of samples that each hold the same ``ROW_LENGTH`` values, as often as a row of ``counts`` says."""
    # A value that a sample lacks may lie outside the range of its fit.
    amounts = np.where(counts > 0, values, values[counts.argmax(axis=1), None])
    count, size = len(counts), len(space.names)
    tried = np.full((count, size), np.nan)
    known = np.empty(count), np.empty((count, size)), np.empty((count, size, size))

    def derivatives(points: Array) -> tuple[Array, Array, Array]:
        moved = (tried != points.T).any(axis=1)  # a search that has ended keeps asking for one point
        tried[:] = points.T
        if moved.any():
            rows = tried[moved], amounts[moved], counts[moved].astype(float)
            parts = row_derivatives(space, terms, rows, count)(rows)
            for table, part in zip(known, parts, strict=True):
                table[moved] = part
        value, gradient, hessian = (table.T.copy() for table in known)
        return value, gradient, hessian  # type: ignore[return-value]

    limits = space.limits(steps)
    limits = limits._replace(lower=np.c_[limits.lower], upper=np.c_[limits.upper], tolerance=1e-4)
    with np.errstate(all="ignore"):
        return minimise(derivatives, np.repeat(np.c_[np.array(space.start(), float)], count, axis=1), limits)  # type: ignore[arg-type]
