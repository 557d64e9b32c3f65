"""Distributions of one line's loss per unit of exposure.

``Lognormal``, ``Blended`` and ``Merton`` models, fits of them, and any model with a ``quantile`` method
serve as lines too. A ``Merton`` line is an asset: its loss is ``1 - exp(log return)``.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr
from jax.tree_util import Partial
from scipy import special

from solvjax.capital import scenarios
from solvjax.capital.measures import Measure, StandardDeviation, TVaR, VaR
from solvjax.core.checks import column, finite, positive
from solvjax.core.errors import InputError
from solvjax.core.record import Record
from solvjax.fitting.fit import Fit
from solvjax.models.blended import Blended
from solvjax.models.lognormal import Lognormal
from solvjax.models.merton import Merton
from solvjax.numerics.splines import FARTHEST, Spline

__all__ = ["Empirical", "Exponential", "Gamma", "Normal", "Pareto", "StudentT"]

# Normal scores for quadrature. Beyond them lies a probability of 1e-138.
_SCORES = np.linspace(-25, 25, 10_001)
_CHANCES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_EDGE_SURVIVAL = special.ndtr(-np.linspace(-25.0025, 25.0025, 10_002))
_GAUSS = (
    (np.arange(500)[:, None] + (np.polynomial.legendre.leggauss(4)[0] + 1) / 2).ravel() / 500,
    np.tile(np.polynomial.legendre.leggauss(4)[1], 500),
)


class Line(Record):
    """A loss as an increasing function of a standard normal score."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name != "model":
                (finite if name in ("mean", "centre") else positive)(value, name)

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        """The quantile at ``ndtr(scores)``, in NumPy, accurate far into both tails."""
        raise NotImplementedError

    def tail_indices(self) -> tuple[float, float]:
        """The order from which moments are infinite, in the lower and in the upper tail."""
        return math.inf, math.inf

    def sampler(self) -> Callable[[Array], Array]:
        """``at_score`` for JAX, as a pytree."""
        middle = self.at_score(np.zeros(1))[0]
        unit = np.ptp(self.at_score(np.array([-1.0, 1.0]))) or 1.0
        spline = Spline.of(lambda scores: np.arcsinh((self.at_score(scores) - middle) / unit))
        return Partial(_from_spline, spline, middle, unit)

    @functools.cached_property
    def _nodes(self) -> np.ndarray:
        return self.at_score(_SCORES)

    def expectation(self) -> float:
        """The mean loss."""
        return float(_CHANCES @ self._nodes)

    def capital(self, measure: Measure, sign: float = 1.0) -> float:
        """The stand-alone capital of one unit, held long or short, by quadrature."""
        losses = sign * self._nodes[:: int(sign)]
        mean = sign * self.expectation()
        if isinstance(measure, StandardDeviation):
            return measure.multiple * math.sqrt(_CHANCES @ (losses - mean) ** 2)
        if isinstance(measure, VaR):
            return float(sign * self.at_score(sign * special.ndtri([measure.level]))[0] - mean)
        if isinstance(measure, TVaR):
            # Gauss's rule from the quantile up, so that no cell straddles the measure's kink.
            start = special.ndtri(measure.level)
            scores = start + (_SCORES[-1] - start) * _GAUSS[0]
            chances = _GAUSS[1] * np.exp(-(scores**2) / 2)
            return float(sign * self.at_score(sign * scores) @ chances / chances.sum() - mean)
        return float(-np.diff(measure.distort(_EDGE_SURVIVAL)) @ losses - mean)


def _from_spline(spline: Spline, middle: Array, unit: Array, scores: Array) -> Array:
    growth = jnp.exp(spline(scores))
    return middle + unit * (growth - 1 / growth) / 2


def _straight(mean: Array, deviation: Array, scores: Array) -> Array:
    return mean + deviation * scores


def _exponentiated(mu: Array, sigma: Array, scores: Array) -> Array:
    return jnp.exp(mu + sigma * scores)


def _picked(ordered: Array, scores: Array) -> Array:
    return ordered.at[(ndtr(scores) * ordered.size).astype(jnp.int32)].get(mode="clip")


def gamma_at_score(shape: float, scores: np.ndarray) -> np.ndarray:
    """Quantiles of the gamma distribution of unit scale."""
    lower = special.gammaincinv(shape, special.ndtr(scores[scores < 0]))
    values = np.empty_like(scores)
    values[scores < 0] = lower
    values[scores >= 0] = special.gammainccinv(shape, special.ndtr(-scores[scores >= 0]))
    return values


class Normal(Line):
    """A normal loss."""

    mean: float = 0.0
    deviation: float = 1.0

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        return self.mean + self.deviation * scores

    def sampler(self) -> Callable[[Array], Array]:
        return Partial(_straight, float(self.mean), float(self.deviation))


class StudentT(Line):
    """``centre`` plus ``scale`` times Student's t with ``df`` degrees of freedom."""

    df: float
    centre: float = 0.0
    scale: float = 1.0

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        both_tails = special.erfc(np.abs(scores) / math.sqrt(2))
        beyond = special.betaincinv(self.df / 2, 0.5, both_tails)
        within = special.betainccinv(0.5, self.df / 2, both_tails)
        return np.asarray(
            self.centre + self.scale * np.sign(scores) * np.sqrt(self.df * within / np.maximum(beyond, 1e-300))
        )

    def tail_indices(self) -> tuple[float, float]:
        return self.df, self.df


class Gamma(Line):
    """A gamma loss of mean ``shape * scale``."""

    shape: float
    scale: float = 1.0

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        return self.scale * gamma_at_score(self.shape, scores)


class Exponential(Line):
    """An exponential loss of mean ``scale``."""

    scale: float = 1.0

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        return np.asarray(-self.scale * special.log_ndtr(-scores))


class Pareto(Line):
    """A loss that exceeds ``x`` with probability ``(x / minimum)^-alpha``."""

    alpha: float
    minimum: float = 1.0

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        return np.asarray(self.minimum * np.exp(-special.log_ndtr(-scores) / self.alpha))

    def tail_indices(self) -> tuple[float, float]:
        return math.inf, self.alpha


class Empirical(Line):
    """Each of the ``values``, equally likely."""

    values: Any

    def __post_init__(self) -> None:
        vars(self)["values"] = np.sort(column(self.values, "values").values)

    def sampler(self) -> Callable[[Array], Array]:
        return Partial(_picked, self.values)

    def expectation(self) -> float:
        return float(self.values.mean())

    def capital(self, measure: Measure, sign: float = 1.0) -> float:
        return scenarios.capital(sign * self.values, None, measure) if np.ptp(self.values) else 0.0


class _Modelled(Line):
    model: Any

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        model = self.model
        if isinstance(model, Lognormal):
            return np.asarray(np.exp(model.mu + model.sigma * scores))
        if isinstance(model, Blended):
            edge = (math.log(model.threshold) - model.mu) / model.sigma
            excess = (special.log_ndtr(-edge) - special.log_ndtr(-np.maximum(scores, edge))) / model.alpha
            return np.asarray(np.exp(model.mu + model.sigma * np.minimum(scores, edge) + excess))
        levels = special.ndtr(np.clip(scores, -FARTHEST, FARTHEST))
        if isinstance(model, Merton):
            return -np.expm1(-np.asarray(model.negated().quantile(levels)))
        return np.asarray(model.quantile(levels))

    def tail_indices(self) -> tuple[float, float]:
        return math.inf, getattr(self.model, "tail_index", math.inf)

    def sampler(self) -> Callable[[Array], Array]:
        if isinstance(self.model, Lognormal):
            return Partial(_exponentiated, self.model.mu, self.model.sigma)
        return super().sampler()


def as_line(line: Any) -> Line:
    """A line from itself, a model or a fit."""
    if isinstance(line, Fit):
        line.require_usable()
        line = line.model
    quantile = getattr(line, "quantile", None) if isinstance(line, Record) else None
    if not isinstance(line, Line) and (quantile is None or np.ndim(quantile(0.5))):
        raise InputError(
            f"A {type(line).__name__} is no line. Use one of solvjax.lines, a model of one loss, or a fit."
        )
    return line if isinstance(line, Line) else _Modelled(line)
