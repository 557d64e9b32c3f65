"""The search for a likelihood's maximum, for one sample or a batch of them."""

from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.status import Status
from solvjax.core.types import PyTree, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators.estimator import Estimate
from solvjax.fitting.general.space import Space
from solvjax.numerics.arrays import as_batch, materialise
from solvjax.numerics.newton import Limits, Objective, Solution, autodiff, minimise
from solvjax.numerics.padding import Padded
from solvjax.numerics.quasi_newton import minimise_roughly
from solvjax.runtime.batches import Batched
from solvjax.runtime.compiling import Kernel

QUICK_STEPS, MOST_STEPS = 40, 400
SHORT_SAMPLE = 128
_SHORT_STEP = 2e-4


class LogLikelihood(Protocol):
    """What a search needs of a ``Likelihood``."""

    @property
    def densities(self) -> Padded: ...
    def log_at(self, model: Distribution) -> Array: ...


def _units(space: Space, likelihood: LogLikelihood) -> Array:
    """Each coordinate's natural unit, whatever the units of the data, from one observation's score."""
    if not space.has_units().any():
        return jnp.ones(len(space.names))
    amounts = likelihood.densities
    scores = jax.jacfwd(lambda point: space.model_at(point).log_density(jnp.asarray(amounts.values)))(
        jnp.array(space.start(), float)
    )
    unit = jax.vmap(amounts.mean, in_axes=-1)(scores**2) ** -0.5
    return jnp.where(space.has_units() & jnp.isfinite(unit) & (unit != 0), unit, 1)


def magnification(count: Real) -> Array:
    """The factor on the log-likelihood of weights that total very little, since a search's tolerances are absolute."""
    return jnp.maximum(1.0, 2 / count)


def _minus_log_likelihood(space: Space, likelihood: LogLikelihood) -> Objective:
    factor = magnification(likelihood.densities.count)
    return lambda point: -factor * likelihood.log_at(materialise(space.model_at(point)))


def _has_run_away(space: Space, likelihood: LogLikelihood, solution: Solution) -> Array:
    """Whether some parameters have grown or shrunk ten-thousandfold, along a ridge on which the likelihood is level."""
    moves = jnp.where(space.has_units(), 0, solution.point - jnp.array(space.start(), float))
    farthest = abs(moves).max()
    onwards = solution.point + jnp.where(abs(moves) > 0.7 * farthest, jnp.sign(moves), 0)
    return (farthest > np.log(1e4)) & (abs(_minus_log_likelihood(space, likelihood)(onwards) - solution.value) < 1e-3)


def _as_estimate(space: Space, likelihood: LogLikelihood, solution: Solution) -> Estimate:
    status = jnp.where(jnp.isfinite(solution.value), solution.status, Status.DEGENERATE)
    if not type(space.origin).__module__.startswith("solvjax."):  # our own families have bounds at their limits
        is_lost = (status == Status.CONVERGED) & _has_run_away(space, likelihood, solution)
        status = jnp.where(is_lost, Status.UNIDENTIFIED, status).astype(status.dtype)
    return Estimate(space.model_at(solution.point), -solution.value / magnification(likelihood.densities.count), status)


def maximise_each(spaces: Space, likelihoods: LogLikelihood, steps: int, tolerance: float = 1e-9) -> Estimate:
    """The maxima that Newton's method reaches from the spaces' origins, for a batch along the first axis."""

    def objective(points: Array) -> Array:
        each = jax.vmap(lambda space, likelihood, at: _minus_log_likelihood(space, likelihood)(at), (0, 0, -1))
        return each(spaces, likelihoods, points)

    def setting(space: Space, likelihood: LogLikelihood) -> tuple[Array, ...]:
        return jnp.array(space.start(), float), *space.box(), _units(space, likelihood)

    # With the batch along the last axis, the search's arithmetic vectorises across it.
    start, lower, upper, scale = materialise(jax.vmap(setting, out_axes=-1)(spaces, likelihoods))
    limits = Limits(lower, upper, scale, steps, tolerance, spaces.damping, _SHORT_STEP, stops_at_bounds=True)
    solutions = minimise(autodiff(objective), start, limits)
    return jax.vmap(_as_estimate, (0, 0, -1))(spaces, likelihoods, solutions)


def maximise(space: Space, likelihood: LogLikelihood, steps: int) -> Estimate:
    """The same for one likelihood."""
    return as_batch(lambda cases: maximise_each(cases[0], cases[1], steps), (space, likelihood))


def maximise_with_kinks(space: Space, likelihood: LogLikelihood) -> Estimate:
    limits = Limits(*space.box(), _units(space, likelihood))
    start = jnp.array(space.start(), float)
    return _as_estimate(space, likelihood, minimise_roughly(_minus_log_likelihood(space, likelihood), start, limits))


_maximise_rows = Kernel(maximise_each, light=True)


def short_searches(like: tuple[PyTree, PyTree], steps: int, tolerance: float = 1e-9) -> Batched:
    """``maximise_each`` for rows of spaces and of likelihoods on ``SHORT_SAMPLE`` amounts.

    A family's single fits, whatever their size, and its refits in ``severity`` all share this one program.
    """
    return Batched(_maximise_rows, lambda rows: (*rows, steps, tolerance), like, on_cpu=8, numbers=SHORT_SAMPLE)


def repeated(tree: PyTree, count: int) -> PyTree:
    """So many rows of each leaf, in NumPy."""
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *np.shape(leaf))), tree)
