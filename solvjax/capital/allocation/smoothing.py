"""The kernels behind the Hessian and VaR's gradient.

All smoothing is in the log-odds of the total's distribution function, where tails of every weight vary slowly. The
kernels are triangles, whose half-width is called ``smoothing``.
"""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit, logit

from solvjax.capital.measures import Measure, TVaR, VaR
from solvjax.core.checks import is_traced, positive
from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.types import Floats, Real
from solvjax.numerics.special import log
from solvjax.runtime.compiling import Kernel

GRID = -14.0, 25.0, 3901
"""The log-odds at which a distortion's curvature is tabulated."""


def log_odds(survival: Floats) -> Array:
    """The log-odds of not exceeding a total that is exceeded with this probability."""
    survival = jnp.asarray(survival)
    survival = jnp.clip(survival, 1e-30, 1 - np.finfo(survival.dtype).eps)
    return log((1 - survival) / survival)


def triangle(distance: Array) -> Array:
    """The kernel, at distances in half-widths."""
    return jnp.maximum(1 - jnp.abs(distance), 0)


def tail_share(measure: Measure) -> Real:
    """The probability of the tail that drives the measure."""
    return 0.5 - abs(getattr(measure, "level", 0.99) - 0.5)


def automatic_smoothing(in_tail: Real) -> Real:
    """The half-width that balances bias and noise: it shrinks as the fifth root of the tail's count."""
    width = 1.05 * (in_tail / 10_000) ** -0.2
    return jnp.minimum(2.0, width) if is_traced(width) else min(2.0, float(width))


def checked_smoothing(smoothing: float | None, measure: Measure, size: Real) -> Real:
    """The user's half-width, or the automatic one for so many equally likely scenarios."""
    if smoothing is None:
        return automatic_smoothing(size * tail_share(jax.lax.stop_gradient(measure) if is_traced(measure) else measure))
    positive(smoothing, "smoothing")
    if not 0.05 <= smoothing <= 5:
        raise InputError(f"smoothing is {smoothing}, but must lie between 0.05 and 5: it is a half-width in log-odds.")
    return float(smoothing)


def _curvature(measure: Measure) -> Array:
    survival = expit(-np.linspace(*GRID))
    slopes = jnp.diff(measure.distort(survival)) / np.diff(survival)
    return jnp.diff(slopes) * (survival * (1 - survival))[1:-1]


_curvature_kernel = Kernel(_curvature, light=True)


class Smoother(Record):
    """Kernels ``smoothing`` apart, on each ``side`` of a centre: the level for VaR and TVaR, and else the median.

    For those two, the outermost kernels only bound the window. Any other distortion has a ``curvature``, which is
    ``F (1 - F) dg'(F)`` on the inner points of ``GRID``, and the kernels numbered ``outermost`` take all beyond them.
    """

    measure: Measure
    smoothing: Real
    side: int = static()
    outermost: Real
    curvature: Floats | None = None

    @classmethod
    def of(cls, measure: Measure, smoothing: Real, size: int) -> Self:
        """``size`` is how many equally likely scenarios would reach as far into the tail as those to be smoothed."""
        if isinstance(measure, VaR | TVaR):
            side = 2 if isinstance(measure, VaR) else 1
            return cls(measure, smoothing, side, float(side))
        span = math.log(max(size / 30, 1))
        if is_traced(smoothing):
            side = max(1, int(span / automatic_smoothing(size / 2)))
            return cls(measure, smoothing, side, jnp.clip(jnp.floor(span / smoothing), 1, side), _curvature(measure))
        side = max(1, int(span / smoothing))
        curvature = _curvature_kernel(measure)
        return cls(measure, smoothing, side, float(side), curvature if is_traced(curvature) else np.asarray(curvature))

    def heights(self, positions: Array) -> Array:
        """The height of each kernel, a row each, at positions in half-widths from the centre."""
        clipped = jnp.clip(positions, -self.outermost, self.outermost)
        return triangle(clipped - np.arange(-self.side, self.side + 1, dtype=positions.dtype)[:, None])


def reach(measure: Measure, smoothing: Real = 0.0) -> float:
    """The probability of the largest totals that the figures usually depend on; 1 if it is not known in advance."""
    if not isinstance(measure, VaR | TVaR) or is_traced(measure, smoothing):
        return 1.0
    return float(expit(float(smoothing) * (2 if isinstance(measure, VaR) else 1) - logit(float(measure.level))))
