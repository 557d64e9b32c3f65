"""Formulas that stand in for an internal model near a target mix (Panjer, on international solvency standards)."""

from typing import cast

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from solvjax.capital.allocation.result import CapitalDerivatives
from solvjax.capital.lines import Normal, as_line
from solvjax.capital.measures import Measure, StandardDeviation
from solvjax.capital.standalone import Standalone
from solvjax.core.checks import Data, choice, column, is_traced, positive
from solvjax.core.errors import InputError
from solvjax.core.record import Record
from solvjax.core.types import Floats, Numbers
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.fit import Fit
from solvjax.models.copulas import Correlation, checked_correlation
from solvjax.regulation.annexes import CORRELATIONS

__all__ = [
    "Formula",
    "adjusted_correlation",
    "factor_capital",
    "homogeneous",
    "inverse_correlation",
    "numbered",
    "risk_multiplier",
    "square_root_rule",
    "us_rbc",
]


class Formula(Record):
    """``linear . e + sign sqrt(e' matrix e)`` for exposures ``e``."""

    linear: np.ndarray
    matrix: np.ndarray
    sign: float

    def _square(self, exposures: Floats) -> Floats:
        square = (exposures.dot(self.matrix) * exposures).sum(axis=-1)
        sizes = cast(Floats, abs(exposures))
        rounding = 1e-14 * (sizes.dot(np.abs(self.matrix)) * sizes).sum(axis=-1)
        return square * (abs(square) > rounding)

    def covers(self, exposures: npt.ArrayLike) -> Floats:
        """Whether the root exists at each mix."""
        return self._square(np.asarray(exposures, dtype=float)) >= 0

    def __call__(self, exposures: Floats) -> Floats:
        """Capital at a mix, or at each row of mixes. It works under JAX's transformations, where it cannot raise."""
        if is_traced(exposures):
            root = self.sign * jnp.sqrt(self._square(exposures)) if self.sign else 0
            return jnp.matmul(exposures, self.linear) + root
        exposures = np.asarray(exposures, dtype=float)
        if not self.covers(exposures).all():
            raise InputError(
                "A mix is outside the formula's range: its root does not exist there. Test mixes with covers()."
            )
        return exposures @ self.linear + self.sign * np.sqrt(self._square(exposures))


def homogeneous(derivatives: CapitalDerivatives, linear: Numbers, as_printed: bool = False) -> Formula:
    """The formula with this linear part that has the capital's value, gradient and Hessian at the target mix.

    Where the linear part exceeds the capital, Panjer's talk prints the Hessian's term with the other sign.
    ``as_printed`` gives that version: its root always exists, but it has minus the Hessian.
    """
    if np.isnan(derivatives.hessian).any():
        raise InputError("Capital has no Hessian at this mix, so no formula can match it. Try another level or mix.")
    linear = np.broadcast_to(np.asarray(linear, dtype=float), derivatives.gradient.shape)
    rest = derivatives.gradient - linear
    remainder = float(rest @ derivatives.exposures)
    matrix = (abs(remainder) if as_printed else remainder) * derivatives.hessian + np.outer(rest, rest)
    return Formula(linear, matrix, float(np.sign(remainder)))


def numbered(derivatives: CapitalDerivatives, number: int, as_printed: bool = False) -> Formula:
    """Formula 1, the square root with tail correlations; 2, linear; or 3, the stand-alone sum less a credit."""
    choice(number, "The formula's number", (1, 2, 3))
    standalone = np.where(derivatives.exposures < 0, -1, 1) * derivatives.standalone
    linear_parts: dict[int, Numbers] = {1: 0.0, 2: derivatives.gradient, 3: standalone}
    return homogeneous(derivatives, linear_parts[number], as_printed)


def inverse_correlation(derivatives: CapitalDerivatives, as_printed: bool = False) -> np.ndarray:
    """Formula 3's matrix over the stand-alone capitals; NaN for a line whose own is not positive."""
    standalone = np.where(derivatives.standalone > 0, derivatives.standalone, np.nan)
    return numbered(derivatives, 3, as_printed).matrix / np.outer(standalone, standalone)


def risk_multiplier(line: Distribution | Fit, measure: Measure) -> float:
    """A line's capital over that of a normal line with the same standard deviation.

    >>> from solvjax import TVaR, lines
    >>> round(risk_multiplier(lines.Exponential(), TVaR(0.95)), 6)
    1.452326
    """
    line = as_line(line)
    alone = Standalone(line)
    finite = min(float(line.lower_tail_index), float(line.tail_index)) > max(2, measure.least_tail_index)
    if not (finite and (deviation := alone.capital(StandardDeviation())) > 0):
        raise InputError("A risk multiplier needs a line whose variance and capital are finite and not zero.")
    return alone.capital(measure) / (Standalone(Normal()).capital(measure) * deviation)


def adjusted_correlation(correlation: Correlation, multipliers: Data, total_multiplier: float) -> np.ndarray:
    """The linear correlation times ``m_X^2 / (m_i m_j)``, which makes the square-root rule exact at the target."""
    multipliers = column(multipliers, "multipliers").values
    matrix = checked_correlation(correlation, multipliers.size, definite=False)
    return np.asarray(total_multiplier**2 * matrix / np.outer(multipliers, multipliers))


def factor_capital(multiple: Numbers, variation: Numbers, exposure: Numbers, rate: Numbers) -> np.ndarray:
    """``k v e r``: deviations held, coefficient of variation, exposure, and expected loss for a unit of it."""
    return np.multiply(multiple, variation) * np.multiply(exposure, rate)


def square_root_rule(capitals: Data, correlation: Correlation | str) -> float:
    """``sqrt(c' R c)``. ``correlation`` is any symmetric matrix, one number, or the name of a regulation's table.

    The tables are ``basic``, ``non_life``, ``non_life_segments`` and ``health_segments``.
    """
    amounts = column(capitals, "capitals").values
    if isinstance(correlation, str):
        choice(correlation, "The regulation's table", CORRELATIONS)
        correlation = CORRELATIONS[correlation].matrix
    return float(Formula(0 * amounts, checked_correlation(correlation, amounts.size, definite=False), 1.0)(amounts))


def us_rbc(
    *,
    c0: float = 0,
    c1cs: float = 0,
    c1o: float = 0,
    c2: float = 0,
    c3a: float = 0,
    c3b: float = 0,
    c4a: float = 0,
    c4b: float = 0,
) -> float:
    """US life risk-based capital after the covariance adjustment."""
    positive([c0, c1cs, c1o, c2, c3a, c3b, c4a, c4b], "A charge", or_zero=True)
    return float(c0 + c4a + np.linalg.norm([c1cs, c1o + c3a, c2, c3b, c4b]))
