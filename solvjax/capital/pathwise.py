"""A line's loss as a function of its normal score, with derivatives in both the score and the line's parameters.

Differentiating each draw is right where the quantile function is smooth. It is flat at an atom, and jumps at a gap
between the possible amounts, and each of those costs a derivative.
"""

import functools
import operator
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.tree_util import Partial
from scipy.special import ndtr

from solvjax.core.checks import is_traced
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.models.copulas import Copula, Scores
from solvjax.models.lognormal import Lognormal
from solvjax.models.symmetric import Normal
from solvjax.numerics.differentiation import once_differentiable_if, without_derivative_if
from solvjax.numerics.splines import Spline, knots, spline_through
from solvjax.runtime.compiling import Kernel

_SCORES = np.clip(knots(1024), -5.5, 6.5)
_IS_LIKELY = abs(_SCORES[1:]) < 4.5
"""The pieces in which an atom or a gap would matter."""
_REMEDY = (
    "Capital then has no reliable second derivative in those parameters. Take differences of jax.grad, with a fixed "
    "seed."
)


def _quantiles(line: Distribution) -> Array:
    lower, upper = ndtr(_SCORES[_SCORES < 0]), ndtr(-_SCORES[_SCORES >= 0])
    if line.defines("inverse_cdf"):
        return jnp.concatenate([line.inverse_cdf(lower), line.inverse_survival(upper)])
    return line.inverse_survival(np.concatenate([1 - lower, upper]))


def _atoms_and_gaps(quantiles: Array) -> tuple[Array, Array]:
    """Whether there is an atom, and which pieces hold a gap."""
    rises = jnp.diff(quantiles)
    beside = jnp.pad(rises, 1, "edge")
    is_gap = (rises > 4 * (beside[:-2] + beside[2:])) & (rises > 1e-4 * (quantiles[768] - quantiles[256]))
    return ((rises <= 1e-12 * abs(quantiles[1:])) & _IS_LIKELY).any(), is_gap & _IS_LIKELY


def _gap_moves(line: Distribution, quantiles: Array, is_gap: Array) -> Array:
    """Zeros, whose derivatives are those of the scores at which the gaps lie."""
    middles = lax.stop_gradient((quantiles[1:] + quantiles[:-1]) / 2)
    scores = -ndtri(jnp.where(is_gap, line.survival(jnp.where(is_gap, middles, middles[600])), 0.5))
    return scores - lax.stop_gradient(scores)


def _loss_at(spline: Spline, moves: Array | None, scores: Array) -> Array:
    return spline(scores if moves is None else scores - moves[spline.piece(scores)[0]])


_roughness = Kernel(_atoms_and_gaps, light=True)


def _line_sampler(name: str, line: Distribution) -> tuple[Scores, Array | bool]:
    """The function, as a pytree; and whether it jumps."""
    if isinstance(line, Normal | Lognormal):
        return line.score_sampler(), False
    quantiles = _quantiles(line)
    has_atom, is_gap = _roughness(lax.stop_gradient(quantiles) if is_traced(quantiles) else quantiles)
    has_gap: Array | bool = is_gap.any() if is_traced(is_gap) else bool(np.asarray(is_gap).any())
    moves = _gap_moves(line, quantiles, is_gap) if is_traced(line) and (is_traced(has_gap) or has_gap) else None
    message = f"Line {name} has an atom or a gap, as years without a loss, a limit or observed values make. {_REMEDY}"
    quantiles, moves = once_differentiable_if(has_atom | has_gap, (quantiles, moves), message)
    return Partial(_loss_at, spline_through(quantiles), moves), has_gap


def pathwise_samplers(lines: Mapping[str, Distribution], copula: Copula) -> tuple[Scores, list[Scores]]:
    """The samplers of the copula and of each line."""
    samplers, gaps = zip(*(_line_sampler(name, line) for name, line in lines.items()), strict=True)
    message = f"The copula joins a line with gaps, as observed values or a least claim make. {_REMEDY}"
    has_gap = functools.reduce(operator.or_, gaps)
    remedy = "theta lies within 0.01 of independence, where the derivative in it is mostly noise. Take a difference."
    copula = without_derivative_if(copula.is_near_independence, copula, f"The copula's {remedy}")
    return once_differentiable_if(has_gap, copula.sampler(len(lines)), message), list(samplers)
