"""A copula's pseudo-likelihood, with its gradient and Hessian.

With wide ties, the likelihood of a row would need a probability in as many dimensions as it has tied lines. The
pairwise composite likelihood is used instead, whose terms are exact. For two lines it is the likelihood itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from solvjax.models.copulas.base import Copula
from solvjax.models.copulas.ranks import PseudoObservations
from solvjax.numerics.arrays import materialise
from solvjax.numerics.newton import Derivatives, autodiff
from solvjax.numerics.special import log1mexp
from solvjax.numerics.splines import FARTHEST


class Searchable(Copula):
    """What the search needs of a family. A survival form is fitted as the plain one of minus the table."""

    @classmethod
    def at(cls, point: Array, count: int) -> Self:
        """The copula of so many lines at a point of the search."""
        raise NotImplementedError

    @classmethod
    def starting_point(cls, correlation: Array, near: Copula | None) -> Array:
        """Where the search starts, given the normal scores' correlations and perhaps a copula near the answer."""
        raise NotImplementedError

    @classmethod
    def bounds(cls, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest point."""
        raise NotImplementedError

    def log_likelihood_nearby(self, coordinates: Array, counts: Array) -> Callable[[Self], Array]:
        """A sample's log-likelihood as a function of the copula, right at least to second order about this one."""
        return lambda other: counts @ other.log_density_at(coordinates)

    def of_pairs(self, count: int) -> Array:
        """The parameters of each pair of lines, a row each, in the order of ``triu_indices``."""
        raise NotImplementedError

    @classmethod
    def pair(cls, parameters: Array) -> Self:
        """The copula of two lines, from such a row."""
        raise NotImplementedError

    def conditional_log_cdf(self, coordinate: Array, given: Array) -> Array:
        """For two lines, the log of one's distribution function given the other: the h-function."""
        raise NotImplementedError


def _with_derivatives(objective: Callable[[Array], Array], point: Array) -> tuple[Array, Array, Array]:
    """Forward over reverse, since a correlation matrix has many entries."""

    def gradient(at: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slopes = jax.value_and_grad(objective)(at)
        return slopes, (value, slopes)

    hessian, (value, slopes) = jax.jacfwd(gradient, has_aux=True)(point)
    return value, slopes, hessian


def _score_at(level: Array) -> Array:
    return jnp.clip(ndtri(level), -FARTHEST, FARTHEST)


def _nodes() -> tuple[np.ndarray, np.ndarray]:
    """A rule on the unit interval whose nodes cluster at the ends, where a conditional probability moves fastest."""
    places, weights = np.polynomial.legendre.leggauss(24)
    return (2 + 3 * places - places**3) / 4, weights * 3 * (1 - places**2) / 4


class _Line(NamedTuple):
    """One line in a family's coordinates: its rows, and for each wide tie its ends, its nodes and its probability."""

    rows: Array
    number: Array
    ends: Array
    nodes: Array
    widths: Array


def _log_between(copula: Searchable, low: Array, high: Array, given: Array) -> Array:
    ends = materialise(jnp.stack(jnp.broadcast_arrays(low, high, given)[:2]))
    lower, upper = materialise(copula.conditional_log_cdf(ends, materialise(given[None])))
    return upper + materialise(log1mexp(jnp.minimum(lower - upper, -1e-30)))


def _pair_log_likelihood(copula: Searchable, first: _Line, second: _Line, counts: Array) -> Array:
    """Each row's probability is over that under independence, so that a row without ties gives its density."""
    first_tied, second_tied = first.number >= 0, second.number >= 0
    densities = copula.log_density_at(jnp.stack([first.rows, second.rows]))

    low, high = jnp.where(first_tied[:, None], first.ends[first.number], second.ends[second.number]).T
    width = jnp.where(first_tied, first.widths[first.number], second.widths[second.number])
    one_tied = _log_between(copula, low, high, jnp.where(first_tied, second.rows, first.rows)) - jnp.log(width)

    low, high = first.ends.T[..., None, None]
    log_rectangles = jax.nn.logsumexp(_log_between(copula, low, high, second.nodes[None]), axis=2, b=_nodes()[1])
    both_tied = (log_rectangles - jnp.log(first.widths)[:, None])[first.number, second.number]
    terms = jnp.where(first_tied & second_tied, both_tied, jnp.where(first_tied | second_tied, one_tied, densities))
    return counts @ jnp.where(counts > 0, terms, 0)


def _pairwise(family: type[Searchable], like: Searchable, sample: PseudoObservations) -> Derivatives:
    assert sample.censoring is not None
    count = len(sample.scores)
    ends = sample.censoring.ends
    widths = jnp.maximum(ends[..., 1] - ends[..., 0], 1e-12)
    nodes = ends[..., :1] + widths[..., None] * _nodes()[0]
    rows, at_ends, at_nodes = map(like.coordinates, (sample.scores, _score_at(ends), _score_at(nodes)))
    lines = materialise(_Line(rows, sample.censoring.number, at_ends, at_nodes, widths))

    def of_pair(case: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        parameters, *numbers = case
        first, second = (_Line(*(part[number] for part in lines)) for number in numbers)
        return autodiff(lambda own: -_pair_log_likelihood(family.pair(own), first, second, sample.counts))(parameters)

    def derivatives(point: Array) -> tuple[Array, Array, Array]:
        # A pair has one or two parameters, so its Taylor polynomial in those is cheap, and stands in for it.
        here = family.at(point, count).of_pairs(count)
        values, slopes, bends = jax.lax.map(of_pair, (here, *np.triu_indices(count, 1)))

        def taylor(at: Array) -> Array:
            moves = family.at(at, count).of_pairs(count) - here
            return values.sum() + (moves * (slopes + (bends * moves[:, None]).sum(axis=2) / 2)).sum()

        return _with_derivatives(lambda at: taylor(at) / (count - 1), point)

    return derivatives


def minus_log_likelihood(family: type[Searchable], start: Array, sample: PseudoObservations) -> Derivatives:
    """Its value, gradient and Hessian at a point. A pairwise one is divided by the pairs that a line is in."""
    count = len(sample.scores)
    like = family.at(start, count)
    if sample.censoring is not None:
        return _pairwise(family, like, sample)
    coordinates = materialise(like.coordinates(sample.scores))

    def derivatives(point: Array) -> tuple[Array, Array, Array]:
        nearby = family.at(point, count).log_likelihood_nearby(coordinates, sample.counts)
        return _with_derivatives(lambda at: -nearby(family.at(at, count)), point)

    return derivatives
