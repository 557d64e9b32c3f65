"""A single distribution's mean and capital, by quadrature over normal scores."""

import math

import numpy as np
from scipy import special

from solvjax.capital.allocation.estimation import sample_capital
from solvjax.capital.measures import Measure, StandardDeviation, TVaR, VaR
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.models.empirical import Empirical

# Beyond these scores lies a probability of 1e-138.
_FARTHEST = 25
_SCORES, _STEP = np.linspace(-_FARTHEST, _FARTHEST, 10_001, retstep=True)
_PROBABILITIES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_PANELS = 500


class Standalone:
    """One unit of a line, held long or short."""

    def __init__(self, line: Distribution) -> None:
        self.line = line
        self._losses = np.asarray(line.values) if isinstance(line, Empirical) else line.at_score(_SCORES)
        self.mean = float(np.average(self._losses, weights=None if isinstance(line, Empirical) else _PROBABILITIES))

    def capital(self, measure: Measure, sign: float = 1.0) -> float:
        """The measure of the loss times ``sign``, less its mean."""
        ascending = self._losses if sign > 0 else -self._losses[::-1]
        mean = sign * self.mean
        if isinstance(self.line, Empirical):
            return sample_capital(ascending, None, measure) if np.ptp(ascending) else 0.0
        if isinstance(measure, StandardDeviation):
            return measure.multiple * math.sqrt(_PROBABILITIES @ (ascending - mean) ** 2)
        if isinstance(measure, VaR):
            return float(sign * self.line.at_score(sign * special.ndtri([measure.level]))[0] - mean)
        if isinstance(measure, TVaR):
            return self._tvar(measure.level, sign) - mean
        edges = np.append(_SCORES - _STEP / 2, _FARTHEST + _STEP / 2)
        return float(-np.diff(measure.distort(special.ndtr(-edges))) @ ascending - mean)

    def _tvar(self, level: float, sign: float) -> float:
        """The TVaR by Gauss-Legendre quadrature from the quantile up, so that no panel straddles the measure's kink."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        start = special.ndtri(level)
        scores = start + (_FARTHEST - start) * (np.arange(_PANELS)[:, None] + (nodes + 1) / 2).ravel() / _PANELS
        probabilities = np.tile(weights, _PANELS) * np.exp(-(scores**2) / 2)
        return float(sign * self.line.at_score(sign * scores) @ probabilities / probabilities.sum())
