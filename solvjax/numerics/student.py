"""Student's t distribution, with derivatives in its degrees of freedom, which JAX's incomplete beta function lacks.

All of it is in terms of the *deviate* ``y = sign(t) sqrt(df log(1 + t^2 / df))``, which is nearly a standard normal.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri
from numpy.polynomial import chebyshev
from scipy import special

from solvjax.core.types import Real
from solvjax.numerics.arrays import materialise
from solvjax.numerics.special import expm1, expm1_ratio, log1p_ratio, log_gamma, polynomial

_NODES = 48
_TERMS, _TERMS_IN_DF = 20, 24
FARTHEST_SCORE = 8.5


def log_constant(df: Real, dimensions: int = 1) -> Array:
    """Log of the density at the centre, for an identity matrix in so many dimensions."""
    half = jnp.asarray(df, float) / 2
    near = jnp.minimum(half, 1e3)
    step = dimensions / 2
    # Far out, the difference of the two logarithms would lose its digits.
    series = step * (step - 1) / (2 * half) * (1 - (2 * step - 1) / (6 * half) + step * (step - 1) / (6 * half**2))
    ratio = jnp.where(half < 1e3, log_gamma(near + step) - log_gamma(near) - step * jnp.log(near), series)
    return ratio - step * math.log(2 * math.pi)


def deviate_of(t: Array, df: Real) -> Array:
    """The deviate of a finite t."""
    return t * jnp.sqrt(log1p_ratio(t**2 / df))


def log_tail(deviate: Array, df: Real) -> Array:
    """Log of the probability beyond a deviate of zero or more, by Gauss's rule on the deviate's own density."""
    places, weights = np.polynomial.legendre.leggauss(_NODES)
    start, degrees = (each[..., None] for each in jnp.broadcast_arrays(deviate, df))
    span = 72 / (jnp.sqrt(start**2 + 72) + start)  # over which the density falls by exp(-36)
    steps = span * ((1 + places) / 2)
    heights = jnp.exp(-steps * (start + steps / 2)) / jnp.sqrt(expm1_ratio(-((start + steps) ** 2) / degrees))
    return log_constant(df) - deviate**2 / 2 + jnp.log((heights * span * weights / 2).sum(axis=-1))


def _power_series(terms: int) -> np.ndarray:
    """The matrix from a Chebyshev series to a power series."""
    return np.stack([np.pad(chebyshev.cheb2poly(row), (0, terms - 1 - at)) for at, row in enumerate(np.eye(terms))]).T


def _interpolation(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev's nodes, and the matrix from values there to a Chebyshev series."""
    nodes = chebyshev.chebpts1(terms)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, terms - 1))


def score_ratio(df: Real) -> Array:
    """A polynomial in ``(1.5 y - 3) / (y + 3)`` for the normal score over the deviate ``y``, from 0 to 12."""
    nodes, to_series = _interpolation(24)
    deviates = jnp.asarray(3 * (1 + nodes) / (1.5 - nodes))
    return _power_series(24) @ materialise(to_series @ (-ndtri(jnp.exp(log_tail(deviates, df))) / deviates))


def score_of(deviate: Array, ratio: Array) -> Array:
    """The normal score of a deviate, given the ``score_ratio``. Deviates are cut off at 12."""
    deviate = jnp.clip(deviate, -12, 12)
    size = abs(deviate)
    return deviate * polynomial(list(ratio), materialise((1.5 * size - 3) / (size + 3)))


@functools.cache
def _squared_ratios() -> tuple[tuple[float, ...], ...]:
    """``(deviate / score)^2``: a power series in the mapped normal score, and a Chebyshev one in ``2 / df - 1``."""
    (mapped, in_score), (inverse, in_df) = _interpolation(_TERMS), _interpolation(_TERMS_IN_DF)
    scores = 4 * (1 + mapped[:, None]) / (1 + 8 / FARTHEST_SCORE - mapped[:, None])
    df = 2 / (1 + inverse)
    ratios = df * np.log1p(special.stdtrit(df, special.ndtr(-scores)) ** 2 / df) / scores**2
    return tuple(map(tuple, _power_series(_TERMS) @ (in_score @ ratios @ in_df.T)))


def deviate_series(df: Real) -> Array:
    """The coefficients that ``squared_deviate`` takes, for one ``df`` of 1 or more."""
    inverse = 2 / jnp.asarray(df, float) - 1
    terms = [jnp.ones_like(inverse), inverse]
    for _ in range(_TERMS_IN_DF - 2):
        terms.append(2 * inverse * terms[-1] - terms[-2])
    return materialise((np.array(_squared_ratios()) * jnp.stack(terms)).sum(axis=1))


def squared_deviate(scores: Array, series: Array) -> Array:
    """The squared deviate at each normal score, within about 1e-8. It is linear in the series."""
    size = jnp.minimum(abs(scores), FARTHEST_SCORE)
    mapped = materialise(((1 + 8 / FARTHEST_SCORE) * size - 4) / (size + 4))
    return materialise(scores**2 * polynomial(list(series.astype(scores.dtype)), mapped))


def root_of_expm1(logs: Array, signs: Array) -> Array:
    """``x`` from ``log(1 + x^2)``, with these signs. The floor spares the root its infinite slope at zero."""
    return materialise(jnp.where(signs < 0, -1, 1) * jnp.sqrt(expm1(logs) + 1e-30))


def at_score(scores: Array, df: Real) -> tuple[Array, Array]:
    """The t at each normal score and its squared deviate, for one ``df`` of 1 or more."""
    squares = squared_deviate(scores, deviate_series(df))
    return jnp.sqrt(df) * root_of_expm1(squares / df, scores), squares
