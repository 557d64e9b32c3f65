"""The gamma distribution's log-survival and its inverse, in the log of the amount. Both can be differentiated twice.

JAX's own incomplete gamma function has only a first derivative in the shape, underflows far out, and loops.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, ndtri

from solvjax.numerics.arrays import materialise
from solvjax.numerics.special import expm1, log1mexp, log_gamma

_NODES = 32
_DECAY = 33.0
"""The quadrature ends where the log-density has fallen by so much."""


def log_density(shape: Array, z: Array) -> Array:
    """Log of the density of the log of a standard gamma variable."""
    return shape * z - jnp.exp(z) - log_gamma(shape)


@jax.jit
def log_survival(shape: Array, z: Array) -> Array:
    """Log of the probability that a standard gamma variable exceeds ``exp(z)``. The arguments have one shape.

    Gauss's rule integrates the density from ``z`` away from its mode. Below the mode, four terms of the series come
    first, which leaves a shape that is large enough for the density to fall quickly.
    """
    x = jnp.exp(jnp.minimum(z, np.log(jnp.finfo(z.dtype).max) - 1))
    is_above = x >= jnp.maximum(shape, 0.1)
    raised = shape + 4
    a, b, y = lax.stop_gradient((shape, raised, x))
    upwards = jnp.minimum(jnp.log1p((_DECAY + jnp.sqrt(2 * _DECAY * a)) / y), _DECAY / jnp.abs(y - a))
    downwards = jnp.minimum(_DECAY / b + jnp.sqrt(2 * _DECAY / b), _DECAY / jnp.abs(b - y))
    reach, power = materialise(jnp.where(is_above, upwards, -downwards)), jnp.where(is_above, shape, raised)
    places, weights = np.polynomial.legendre.leggauss(_NODES)
    steps = materialise(reach[..., None] * ((1 + places) / 2))
    heights = jnp.exp(power[..., None] * steps - materialise(x)[..., None] * materialise(expm1(steps)))
    integral = jnp.abs(reach) * materialise((heights * weights / 2).sum(axis=-1))

    low = jnp.where(is_above, 0, x)
    series = low * (shape + 2) * (shape + 3) + low**2 * (shape + 3 + low * (1 + low * integral))
    series = materialise(series / ((shape + 1) * (shape + 2) * (shape + 3)))
    nearer_side = shape * z - x - log_gamma(shape + 1) + jnp.log(jnp.where(is_above, shape * integral, 1 + series))
    nearer_side = materialise(nearer_side)
    return jnp.where(is_above, nearer_side, log1mexp(jnp.where(is_above, -1, nearer_side)))


def _newton_step(shape: Array, z: Array, log_probability: Array) -> Array:
    """Towards the root in the log of the cumulative hazard, which is nearly straight in ``z``."""
    hazard = -log_survival(shape, z)
    return jnp.log(-log_probability / hazard) * hazard * jnp.exp(-hazard - log_density(shape, z))


def inverse(shape: Array, log_probability: Array) -> Array:
    """The log of the standard gamma amount that has this log-survival. The arguments have one shape."""
    inside = (log_probability > -jnp.inf) & (log_probability < 0)
    at_ends = jnp.where(log_probability == 0, -jnp.inf, jnp.where(log_probability < 0, jnp.inf, jnp.nan))
    log_probability = jnp.where(inside, log_probability, -1)
    a, log_p = lax.stop_gradient((shape, log_probability))
    # The start is the larger of a bound that is exact for small amounts, and the Wilson-Hilferty approximation.
    small = (jnp.log(-jnp.expm1(log_probability)) + gammaln(shape + 1)) / shape
    cube_root = 1 - 1 / (9 * a) - ndtri(jnp.exp(jnp.maximum(log_p, -80))) / (3 * jnp.sqrt(a))
    start = jnp.maximum(lax.stop_gradient(small), jnp.log(a) + 3 * jnp.log(jnp.maximum(cube_root, 0)))
    least = np.log(jnp.finfo(start.dtype).tiny) / 2
    underflows = start < least

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        z, _, steps = state
        step = jnp.where(underflows, 0, jnp.clip(_newton_step(a, z, log_p), -3, 3))
        return z + step, (jnp.abs(step) * jnp.sqrt(1 + a)).max(initial=0), steps + 1

    first = jnp.maximum(start, least), jnp.array(np.inf, start.dtype), jnp.array(0)
    z = lax.while_loop(lambda state: (state[1] > 1e-2) & (state[2] < 50), advance, first)[0]
    for _ in range(2):  # these steps finish the root, and give it its derivatives
        z += _newton_step(shape, z, log_probability)
    return jnp.where(inside, jnp.where(underflows, small, z), at_ends)
