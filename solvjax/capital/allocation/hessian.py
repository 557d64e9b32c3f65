"""The Hessian of capital from ranked scenarios, in NumPy or JAX.

The sample's own Hessian is zero, so it is estimated as ``integral Cov[U | X] f(X) dg'(F(X))``, where ``U`` is the lines
and ``X`` their total. That takes two passes over the scenarios: one fits ``E[U | X]``, and one sums the residuals'
products. Each pass is a sum over rows, so it can be taken in pieces.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import expit, logit

from solvjax.capital.allocation.smoothing import Ranking, log_odds, triangles
from solvjax.capital.measures import Measure, TVaR, VaR
from solvjax.core.types import Floats, PyTree
from solvjax.numerics.arrays import namespace


class Rows(NamedTuple):
    """What the passes need of each ranked scenario. A row of zeros counts for nothing."""

    place: Floats
    """In log-odds."""
    width: Floats
    """The stretch of log-odds that it covers, or 0 if no kernel reaches it."""
    fall_in_total: Floats
    fall_in_place: Floats
    scaled_total: Floats


class Regression(NamedTuple):
    """The coefficients of ``E[U | X]``; and for each kernel, its weight and whether it lies on an atom of ``X``."""

    coefficients: Floats
    weights: Floats
    is_on_atom: Floats


Pass = Callable[..., tuple[Floats, ...]]
"""From a ``Smoother``, some ``Rows``, their lines' losses and any further arguments, to sums over those rows."""


@dataclasses.dataclass(frozen=True)
class Smoother:
    """The kernels for a measure. ``size`` is how many equally likely scenarios would reach as far into the tail."""

    measure: Measure
    smoothing: float
    size: int

    @functools.cached_property
    def kernels(self) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spaced centres in log-odds, and each one's share of ``integral F (1 - F) dg'(F)``."""
        return _kernels(self.measure, self.smoothing, self.size)

    def rows(self, ranking: Ranking) -> Rows:
        """The rows of a ranking."""
        xp = namespace(ranking.totals)
        centres, masses = self.kernels
        middle = ranking.beyond - ranking.chances / 2
        places = log_odds(middle)
        widths = ranking.chances / xp.maximum(middle * (1 - middle), 1e-30)
        if masses[0] == masses[-1] == 0:
            inside = (places > centres[0]) & (places < centres[-1])
        else:  # the outermost kernels take all that lies beyond them
            inside = middle > 0
            widths = xp.minimum(widths, 0.1)
        widths = xp.where(inside, widths, 0)
        has_next = inside & (ranking.beyond < 1 - 1e-12)
        falls = [-xp.diff(part, append=part[-1:]) * has_next for part in (ranking.totals, places)]
        shares = widths / xp.maximum(widths.sum(), 1e-30)
        centred = ranking.totals - shares @ ranking.totals
        unit = xp.sqrt(shares @ centred**2)
        return Rows(places, widths, falls[0], falls[1], centred / xp.where(unit > 0, unit, 1))

    def basis(self, rows: Rows) -> Floats:
        """``E[U | X]`` is fitted as a broken line in the log-odds, plus a multiple of ``X`` itself, the last row."""
        xp = namespace(rows.place)
        centres = self.kernels[0]
        heights = triangles(xp.clip(rows.place, centres[0], centres[-1]), centres, self.smoothing)
        return xp.concatenate([heights, rows.scaled_total[None]])

    def hessian(self, summed: Callable[..., PyTree], exposures: Floats) -> Floats:
        """The Hessian, or NaN where an atom of the total makes a kink. ``summed`` runs a ``Pass`` over all the rows."""
        normal, moments, (mass, fall_in_total, fall_in_place) = summed(first_pass)
        xp = namespace(normal)
        masses = self.kernels[1]
        regression = Regression(
            xp.linalg.pinv(normal, 1e4 * np.finfo(normal.dtype).eps, hermitian=True) @ moments,
            masses * fall_in_place / xp.where(fall_in_total * mass > 0, fall_in_total * mass, xp.inf),
            (fall_in_total <= 0) & (fall_in_place > 0) & (mass > 0) & (masses != 0),
        )
        products, scatter_on_atoms, size_on_atoms = summed(second_pass, regression)
        # The residuals' exposure-weighted sum is zero already; this removes the rounding errors from that.
        across = xp.eye(exposures.size) - xp.outer(exposures, exposures) / (exposures @ exposures)
        products = across @ products @ across
        return xp.where(scatter_on_atoms > 1e-14 * size_on_atoms, xp.nan, (products + products.T) / 2)

    def hessian_at_once(self, ranking: Ranking, lines: Floats, exposures: Floats) -> Floats:
        """The same from the ranked scenarios in one piece."""
        rows = self.rows(ranking)
        return self.hessian(lambda each_pass, *more: each_pass(self, rows, lines, *more), exposures)


def first_pass(smoother: Smoother, rows: Rows, lines: Floats) -> tuple[Floats, ...]:
    """Both sides of the normal equations; and under each kernel, the width and the falls that give the density."""
    basis = smoother.basis(rows)
    weighted = basis * rows.width
    spans = namespace(basis).stack([rows.width, rows.fall_in_total, rows.fall_in_place])
    return weighted @ basis.T, weighted @ lines, spans @ basis[:-1].T


def second_pass(smoother: Smoother, rows: Rows, lines: Floats, regression: Regression) -> tuple[Floats, ...]:
    """The residuals' weighted products; and on atoms of the total, the squares of the residuals and of the lines."""
    basis = smoother.basis(rows)
    residuals = lines - basis.T @ regression.coefficients
    products = (residuals * (rows.width * (regression.weights @ basis[:-1]))[:, None]).T @ residuals
    if namespace(basis) is np and not regression.is_on_atom.any():
        return products, np.zeros(()), np.zeros(())
    on_atom = rows.width * (regression.is_on_atom @ basis[:-1])
    return products, (on_atom @ residuals**2).sum(), (on_atom @ lines**2).sum()


def _kernels(measure: Measure, smoothing: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(measure, TVaR):
        return logit(measure.level) + smoothing * np.arange(-1, 2), np.array([0, measure.level, 0])
    if isinstance(measure, VaR):
        masses = [0, 0.5 / smoothing, 2 * measure.level - 1, -0.5 / smoothing, 0]
        return logit(measure.level) + smoothing * np.arange(-2, 3), np.array(masses)
    side = max(1, int(math.log(max(size / 30, 1)) / smoothing))
    centres = smoothing * np.arange(-side, side + 1)
    survival = expit(-np.linspace(-14, 25, 3901))
    with jax.ensure_compile_time_eval():  # a user's distortion may be written in JAX
        slopes = np.diff(np.asarray(measure.distort(survival))) / np.diff(survival)
    parts = np.diff(slopes) * (survival * (1 - survival))[1:-1]
    places = -logit(survival[1:-1])
    return centres, triangles(np.clip(places, centres[0], centres[-1]), centres, smoothing) @ parts
