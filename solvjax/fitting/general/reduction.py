"""Any sample of claims as a likelihood on a few Chebyshev nodes, by a method that needs no knowledge of the family.

Observed amounts are condensed in their logarithm. Simulated ones are condensed in a score of the uniform numbers
behind them, so that the true quantile function is needed only at the nodes, and is read there from a table.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.chebyshev import chebvander

from solvjax.core.record import Record, static
from solvjax.core.types import Floats, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.observation import Likelihood, Observation
from solvjax.numerics import chebyshev, streams
from solvjax.numerics.arrays import materialise
from solvjax.numerics.chebyshev import Condensed, condense
from solvjax.numerics.padding import Padded, Size
from solvjax.numerics.selection import extremes
from solvjax.numerics.special import log
from solvjax.runtime.compiling import Kernel

_NODE_COUNTS = 20, 24, 32, 40, 48, 64, 96
_PROBED_NODES = 128
_RAREST = 1e-9
"""The table covers the draws that are at least this likely, on either side."""
_TABLE_TERMS, _TABLE_POINTS = 48, 128
_TYPICAL_POINTS = 32


def tolerance(count: Real) -> Real:
    """The error that nodes may leave in the mean log-density of so many claims.

    It moves the maximum by at most about 1e-5 standard errors, which costs far less than the search's tolerance.
    """
    return 2e-6 * (count + 100) ** -0.5 + 300 * float(jnp.finfo(float).eps)


def _holds_to_the_ends(values: Floats, at_ends: Floats, count: Real) -> Floats:
    """Whether a log-density has no corner between the outer nodes and the extreme claims."""
    return chebyshev.misfit_at_ends(values, at_ends) < 300 * tolerance(count)


class Reduced(NamedTuple):
    """A ``likelihood``, with amounts that are ``typical`` of its sample for a guess, and the ``least`` of the sample.

    If it is on nodes, ``condensed`` tells their error. It is ``checked`` at the two ends of its range, and the nodes.
    """

    likelihood: Likelihood
    typical: Floats
    least: Array
    condensed: Condensed | None = None
    checked: Array | None = None

    @classmethod
    def exactly(cls, likelihood: Likelihood) -> "Reduced":
        """The likelihood as it is."""
        amounts = likelihood.densities
        return cls(likelihood, amounts.values, amounts.where_counted(amounts.values, np.inf).min())

    def is_accurate(self, log_densities: Array) -> Array:
        """Whether the nodes give a model's likelihood to within the tolerance, from its values at ``checked``."""
        assert self.condensed is not None
        at_ends, values, count = log_densities[:2], log_densities[2:], self.condensed.moments[0]
        return (self.condensed.error(values) < tolerance(count) * count) & _holds_to_the_ends(values, at_ends, count)


class Axis(NamedTuple):
    """The variable in which amounts are condensed: their logarithm if all are positive, and else themselves.

    A ``focus`` has a centre and a width, around which the nodes cluster. It suits a density with a sharp bend.
    """

    is_logged: Floats
    focus: Floats | None = None

    def places(self, amounts: Floats) -> Array:
        """The variable at each amount."""
        plain = jnp.where(self.is_logged, log(jnp.asarray(amounts)), amounts)
        return materialise(plain if self.focus is None else jnp.arcsinh((plain - self.focus[0]) / self.focus[1]))

    def amounts(self, places: Floats) -> Array:
        """The amount at each value of the variable."""
        plain = places if self.focus is None else self.focus[0] + self.focus[1] * jnp.sinh(places)
        return materialise(jnp.where(self.is_logged, jnp.exp(plain), plain))


places_on = Kernel(Axis.places, light=True)


def on_nodes(likelihood: Likelihood, places: Array, axis: Axis, count: int, keeps_least: bool) -> Reduced:
    """A likelihood on so many nodes. Its amounts lie at these ``places`` of their axis.

    With ``keeps_least``, the least amount follows the nodes as it is. A fit that runs to a Pareto has a corner there.
    """
    sample = likelihood.densities.mapped(places)
    least = extremes(sample)[0]
    condensed = condense(sample.only(places > least) if keeps_least else sample, count)
    checked, least_amount = axis.amounts(condensed.ends_and_nodes), axis.amounts(least)
    amounts, weights = checked[2:], condensed.weights
    if keeps_least:
        amounts, weights = jnp.append(amounts, least_amount), jnp.append(weights, sample.sum(places == least))
    reduced = likelihood._replace(densities=Padded.whole(materialise(amounts), weights))
    return Reduced(reduced, likelihood.densities.values, least_amount, condensed, checked)


def _score(probability: Array) -> Array:
    """Pólya's approximation to the normal score, less its factor. It is as smooth, and takes only one logarithm."""
    size = jnp.sqrt(jnp.maximum(-log(4 * probability * (1 - probability)), 0))
    return jnp.where(probability < 0.5, size, -size)


def _probability_at(score: Array) -> Array:
    """The survival probability that has this score."""
    lesser = jnp.exp(-(score**2)) / (2 + 2 * jnp.sqrt(-jnp.expm1(-(score**2))))
    return jnp.where(score > 0, lesser, 1 - lesser)


@functools.cache
def _least_squares() -> np.ndarray:
    """Takes values at the table's points to its coefficients. Quantiles at levels near 0 are noisy, and count less."""
    points = chebyshev.standard_nodes(_TABLE_POINTS)
    levels = np.exp(np.minimum(points, 0) ** 2 * math.log(4 * _RAREST)) / 4
    weights = np.minimum(1, 1e4 * levels)
    return np.linalg.pinv(weights[:, None] * chebvander(points, _TABLE_TERMS - 1)) * weights


class QuantileTable(NamedTuple):
    """A distribution's quantiles above a deductible, on their axis, as a Chebyshev series in the score.

    ``seen`` is the probability of passing the deductible. The scores reach ``half_width`` to either side of ``centre``.
    """

    coefficients: Array
    centre: Array
    half_width: Array
    is_logged: Array
    is_accurate: Array
    seen: Real
    capped: Real
    typical: Array

    def amounts(self, scores: Floats) -> Array:
        """The quantile at each score; NaN beyond the table, or if that is not accurate."""
        x = (jnp.asarray(scores) - self.centre) / self.half_width
        places = chebyshev.series(self.coefficients, materialise(x))
        return Axis(self.is_logged).amounts(jnp.where((jnp.abs(x) <= 1) & self.is_accurate, places, jnp.nan))

    def probes(self, count: int) -> Array:
        """The amounts at the ends and at many nodes of the widest range that ``count`` claims tend to have."""
        rarest = jnp.maximum(1e-3 / count, _RAREST)
        high, low = _score(jnp.stack([jnp.maximum(self.seen * rarest, self.capped), self.seen * (1 - rarest)]))
        return self.amounts(chebyshev.ends_and_nodes(low, high, _PROBED_NODES))


def _tabulate(truth: Distribution, observation: Observation) -> QuantileTable:
    seen = 1.0 if observation.deductible is None else truth.survival(observation.deductible)
    capped = 0.0 if observation.limit is None else truth.survival(observation.limit)
    high, low = _score(seen * jnp.array([_RAREST, 1 - max(_RAREST, float(jnp.finfo(float).eps))]))
    centre, half_width = (high + low) / 2, (high - low) / 2
    points = chebyshev.standard_nodes(_TABLE_POINTS)
    probabilities = _probability_at(centre + half_width * points)
    typical = seen * (np.arange(_TYPICAL_POINTS) + 0.5) / _TYPICAL_POINTS
    amounts, typical = jnp.split(truth.at_uniform(jnp.append(probabilities, typical)), [_TABLE_POINTS])
    is_logged = amounts.min() > 0
    places = Axis(is_logged).places(amounts)
    coefficients = jnp.matmul(_least_squares().copy(), places, precision=lax.Precision.HIGHEST)
    misfit = jnp.matmul(chebvander(points, _TABLE_TERMS - 1), coefficients, precision=lax.Precision.HIGHEST) - places
    # An error in a rare draw matters less, since it is one among thousands.
    error = (jnp.abs(misfit) * jnp.minimum(1, 1e4 * jnp.minimum(probabilities / seen, 1 - probabilities))).max()
    unit = jnp.where(is_logged, 1, typical.std())
    is_accurate = (error < tolerance(4000) * unit) & (seen > _RAREST)
    typical = jnp.minimum(typical, observation.cap)
    return QuantileTable(coefficients, centre, half_width, is_logged, is_accurate, seen, capped, typical)


tabulate = Kernel(_tabulate, light=True)


class ScoreSampler(Record):
    """Takes a key to the draws of ``Observation.simulate`` on so many ``nodes``, without computing any of them."""

    table: QuantileTable
    observation: Observation
    size: Size
    nodes: int = static()

    def __call__(self, key: Array) -> Reduced:
        probabilities = streams.uniform(key, self.size.capacity) * self.table.seen
        scores = Padded(materialise(_score(probabilities)), self.size)
        if self.observation.limit is not None:
            scores = scores.only(scores.values < _score(jnp.maximum(self.table.capped, 1e-30)))
        condensed = condense(scores, self.nodes)
        checked = self.table.amounts(condensed.ends_and_nodes)
        capped = jnp.round(self.size.count - condensed.moments[0])
        nodes = Padded.whole(materialise(checked[2:]), condensed.weights)
        likelihood = self.observation.likelihood_of_parts(nodes, self.size.count, capped)
        return Reduced(likelihood, self.table.typical, checked[0], condensed, checked)


def _log_density_of(model: Distribution, amounts: Array) -> Array:
    return model.log_density(amounts)


log_densities_of = Kernel(_log_density_of, light=True)
_probes = Kernel(QuantileTable.probes, light=True)


def _fewest_nodes(model: Distribution, probes: Floats, size: int) -> int:
    """How many nodes follow a log-density closely enough, going by its values at many more; 0 if none do."""
    at_ends, values = np.split(np.nan_to_num(log_densities_of(model, probes), nan=1e30, posinf=1e30, neginf=-1e30), [2])
    if not _holds_to_the_ends(values, at_ends, size):
        return 0
    coefficients = np.abs(chebyshev.to_coefficients(_PROBED_NODES) @ values)
    return next((count for count in _NODE_COUNTS if coefficients[count - 3 :].max() < 15 * tolerance(size)), 0)


def nodes_for_draws(model: Distribution, table: QuantileTable, size: int) -> int:
    """The nodes that fits near a model need, on samples of a size from a table."""
    return _fewest_nodes(model, _probes(table, size), size)


def _probes_between(axis: Axis, ends: Array) -> Array:
    low, high = axis.places(ends)
    return axis.amounts(chebyshev.ends_and_nodes(low, high, _PROBED_NODES))


_probes_of_data = Kernel(_probes_between, light=True)


def nodes_for_data(model: Distribution, data: np.ndarray) -> tuple[int, Floats | None]:
    """The same on resamples of these data, and the focus of their axis if one saves many nodes."""
    is_logged, ends = data.min() > 0, np.array([data.min(), data.max()])

    def needed(focus: Floats | None) -> int:
        return _fewest_nodes(model, _probes_of_data(Axis(is_logged, focus), ends), len(data))

    if 0 < (plain := needed(None)) <= 32:
        return plain, None
    centres = np.quantile(np.log(data) if is_logged else data, [0.02, 0.1, 0.25, 0.5, 0.75])
    width = centres[-1] - centres[-3] or 1.0
    foci = [None, *(np.array([centre, share * width]) for centre in centres for share in (0.2, 0.6))]
    return min(((needed(focus), focus) for focus in foci), key=lambda pair: pair[0] or math.inf)
