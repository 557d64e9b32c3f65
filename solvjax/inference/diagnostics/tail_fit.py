"""How well a fitted model agrees with the largest claims, and its quantile's interval, by one parametric bootstrap.

A simulated sample is drawn as counts on a grid of amounts, so its cost does not grow with the number of claims. The
grid is a trapezoid rule in the log-odds, which gives the likelihood's expected slope all but exactly.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy import special

from solvjax.core.status import Status
from solvjax.core.types import PyTree, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.fit import Fit
from solvjax.fitting.general import search
from solvjax.fitting.general.space import AnchoredSpace, Space, space_of
from solvjax.fitting.observation import Likelihood, Observation
from solvjax.inference.diagnostics.adequacy import simulated_p_value
from solvjax.inference.resampling.intervals import order_statistics
from solvjax.models.blended import Blended
from solvjax.models.spliced import Spliced
from solvjax.numerics.padding import Padded, Size
from solvjax.runtime.batches import Batched
from solvjax.runtime.compiling import Kernel

_TESTED_SHARE = 0.1
_LEAST_TESTED = 20
GRID_POINTS = search.SHORT_SAMPLE
_ROWS = 128
_LEAST_SHAPE = -0.8


class TailFit(NamedTuple):
    """A model's quantile with its percentile interval, and the test of its tail. ``failed`` refits are left out."""

    quantile: float
    lower: float | None
    upper: float | None
    statistic: float
    p_value: float | None
    failed: int


class _TailSpace(Space):
    """Keeps a generalised Pareto's shape from the range in which the likelihood has no regular maximum."""

    def bounds(self) -> list[tuple[Real, Real]]:
        own = zip(self.names, super().bounds(), strict=True)
        return [(_LEAST_SHAPE, math.inf) if name == "shape" else usual for name, usual in own]


class _Subject(NamedTuple):
    """What is refitted: a model of the ``share`` of the claims that is largest, with the others only counted."""

    space: Space
    observation: Observation
    share: float
    kinks: list[float]
    """Amounts at which the density jumps."""

    @classmethod
    def of(cls, fit: Fit, observation: Observation) -> "_Subject":
        model = fit.model
        if isinstance(model, Spliced):
            above = model.tail.above
            free = tuple(name for name in above.parameters if name in ("alpha", "scale", "shape"))
            return cls(_TailSpace(above, free), observation.replace(deductible=None), float(model.tail.mass_above), [])
        if isinstance(model, Blended):
            return cls(Space(model, ("mu", "sigma", "alpha")), observation, 1.0, [float(model.threshold)])
        return cls(space_of(model, np.log(fit.data.min())), observation, 1.0, [])


def _row_figures(observation: Observation, models: Distribution, amounts: Array, survivals: Array) -> list[Array]:
    def of_one(model: Distribution, probability: Array) -> list[Array]:
        reported = observation.each_reported(model)
        return [reported.log_survival(amounts), reported.inverse_survival(probability)]

    return jax.vmap(of_one)(models, survivals)


def _row_likelihoods(observation: Observation, samples: Padded) -> Likelihood:
    return jax.vmap(observation.likelihood)(samples)


_figures_kernel, _likelihoods = Kernel(_row_figures, light=True), Kernel(_row_likelihoods, light=True)


def searches_on_grid(space: Space, observation: Observation, values: np.ndarray, counts: np.ndarray) -> PyTree:
    """A space and a likelihood for each row of ``counts``, which say how often each value occurs."""
    # A value that a sample lacks may lie outside the range of its fit.
    amounts = np.where(counts > 0, values, values[counts.argmax(axis=1), None])
    samples = Padded(amounts, Size(GRID_POINTS), 1.0 * counts)
    likelihoods = Batched(_likelihoods, lambda rows: (observation, rows), samples, on_cpu=_ROWS, numbers=GRID_POINTS)
    spaces = search.repeated(space, len(counts))
    spaces = spaces.replace(anchor=np.log(amounts.min(axis=1))) if isinstance(space, AnchoredSpace) else spaces
    return spaces, likelihoods(samples)


def _figures(
    subject: _Subject, amounts: np.ndarray, survivals: np.ndarray, models: Distribution | None = None
) -> list[np.ndarray]:
    """For each probability and its model, by default the fit: the survival at every amount, and that quantile."""
    padded = np.pad(amounts, (0, GRID_POINTS - len(amounts)), "edge")
    rows = models or search.repeated(subject.space.origin, len(survivals)), survivals

    def arguments(rows: tuple[Distribution, Array]) -> tuple[PyTree, ...]:
        return subject.observation, rows[0], padded, rows[1]

    log_survival, quantiles = Batched(_figures_kernel, arguments, rows, on_cpu=_ROWS, numbers=GRID_POINTS)(rows)
    return [np.exp(log_survival[:, : len(amounts)]), quantiles]


class _Grid(NamedTuple):
    """Descending ``values`` with their probabilities, and the amounts that part each from the next."""

    values: np.ndarray
    masses: np.ndarray
    edges: np.ndarray


def _grid(subject: _Subject, size: float) -> _Grid:
    """The grid on which samples are drawn. Its first value is the limit, or has no probability."""
    limit = float(subject.observation.cap)

    def amounts_at(survivals: np.ndarray) -> np.ndarray:
        return _figures(subject, np.ones(1), survivals)[1]

    at_limit, *at_kinks = _figures(subject, np.array([limit, *subject.kinks]), np.full(1, 0.5))[0][0]
    breaks = [at_limit, *(probability for probability in at_kinks if at_limit < probability < 1), 1.0]
    survivals, masses = [], [np.array([at_limit])]
    for low, high, places in zip(
        breaks, breaks[1:], np.array_split(np.arange(GRID_POINTS - 1), len(breaks) - 1), strict=False
    ):
        reach = math.log(max(size * (high - low), 1)) + 5
        shares = special.expit(np.linspace(-reach, reach, len(places)))
        survivals.append(low + (high - low) * shares)
        masses.append((high - low) * shares * (1 - shares) / (shares @ (1 - shares)))
    values = np.maximum(amounts_at(np.concatenate(survivals)), np.finfo(float).tiny)
    probabilities = np.concatenate(masses)
    edges = amounts_at(np.cumsum(probabilities)[1:-1])
    first = limit if at_limit > 0 else values[0]
    return _Grid(np.append(first, values), probabilities, np.append(np.nextafter(first, 0), edges))


def _misfit(above: np.ndarray, survival: np.ndarray, size: int, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of the binomial deviances of the counts above some amounts, as in Zhang (2002)."""
    expected = size * np.clip(survival, 1e-300, 1 - 1e-16)
    return 2 * (special.rel_entr(above, expected) + special.rel_entr(size - above, size - expected)) @ weights


def tail_fit(
    fit: Fit,
    observation: Observation,
    ascending: np.ndarray,
    level: float,
    confidence: float,
    replicates: int,
    seed: int,
) -> TailFit:
    """The test and the interval of a fit. ``ascending`` is its claims in order. A threshold is not refitted.

    The test looks at the largest tenth of the claims, and gives each halving of the probability equal weight. So the
    five largest claims count as much as hundreds of smaller ones, and a tail that is too heavy fails as one too light.
    """
    size = len(ascending)
    subject = _Subject.of(fit, observation)
    grid = _grid(subject, size * subject.share)
    survivals = subject.share * np.cumsum(grid.masses)
    is_tested = (survivals[:-1] > 0) & (survivals[:-1] <= survivals[0] + max(_TESTED_SHARE, _LEAST_TESTED / size))
    edges = grid.edges[is_tested]
    weights = np.log(survivals[1:][is_tested] / survivals[:-1][is_tested])
    observed = size - np.searchsorted(ascending, edges, side="right")
    statistic = float(_misfit(observed, survivals[:-1][is_tested], size, weights))
    [quantile] = _figures(subject, edges, np.array([(1 - level) / subject.share]))[1].tolist()
    if replicates == 0:
        return TailFit(quantile, None, None, statistic, None, 0)

    generator = np.random.default_rng(seed)
    counts = generator.multinomial(generator.binomial(size, subject.share, replicates), grid.masses / grid.masses.sum())
    rows = searches_on_grid(subject.space, subject.observation, grid.values, counts)
    refits = search.short_searches(rows, steps=100, tolerance=1e-4)(rows)
    shares = counts.sum(axis=1) / size
    probability = (1 - level) / np.maximum(shares, 1 - level)
    survival, quantiles = _figures(subject, edges, probability, refits.model)
    null = _misfit(np.cumsum(counts, axis=1)[:, :-1][:, is_tested], shares[:, None] * survival, size, weights)
    usable = (np.asarray(refits.status) < Status.NOT_CONVERGED) & ~np.isnan(null) & ~np.isnan(quantiles)
    failed = int(np.sum(~usable))
    if usable.sum() < 2 / (1 - confidence) - 1:
        return TailFit(quantile, None, None, statistic, None, failed)
    lower, upper = order_statistics(quantiles[usable], np.array([1 - confidence, 1 + confidence]) / 2).tolist()
    return TailFit(quantile, lower, upper, statistic, float(simulated_p_value(null[usable], statistic)), failed)
