"""The gamma distribution's log-survival and its inverse, in the log of the amount. Both can be differentiated twice.

JAX's own incomplete gamma function has only a first derivative in the shape, and underflows far out.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import digamma, gammainc, gammaincc, gammaln, ndtri

_NODES = 96
_DECAY = 36.0
"""The quadrature ends where the log-density has fallen by so much."""


def log_density(shape: Array, z: Array) -> Array:
    """Log of the density of the log of a standard gamma variable."""
    return shape * z - jnp.exp(z) - gammaln(shape)


@jax.custom_jvp
def log_survival(shape: Array, z: Array) -> Array:
    """Log of the probability that a standard gamma variable exceeds ``exp(z)``. The arguments have one shape."""
    x = jnp.exp(z)
    above = gammaincc(shape, x)
    # Two terms of Legendre's continued fraction are ample where that underflows.
    far = log_density(shape, z) - jnp.log(x + 1 - shape - (1 - shape) / (x + 3 - shape))
    return jnp.where(above > 1e4 * jnp.finfo(x.dtype).tiny, jnp.log(above), far)


def _mean_above(shape: Array, z: Array) -> Array:
    """The mean of the variable's log, given that this exceeds ``z``."""
    fixed = lax.stop_gradient(shape)
    reach = jnp.sqrt(2 * _DECAY * fixed) + _DECAY
    low = jnp.maximum(z, jnp.log(fixed) - reach / fixed)
    high = lax.stop_gradient(jnp.log(jnp.maximum(jnp.exp(z), fixed) + reach))
    places, weights = np.polynomial.legendre.leggauss(_NODES)
    nodes = low[..., None] + (high - low)[..., None] * (1 + places) / 2
    return (nodes * jax.nn.softmax(shape[..., None] * nodes - jnp.exp(nodes) + np.log(weights))).sum(axis=-1)


@log_survival.defjvp
def _with_tangent(points: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    shape, z = points
    value = log_survival(shape, z)
    by_shape = _mean_above(shape, z) - digamma(shape)
    return value, by_shape * tangents[0] - jnp.exp(log_density(shape, z) - value) * tangents[1]


def _newton_step(shape: Array, z: Array, log_chance: Array) -> Array:
    """Towards the root in the log of the cumulative hazard, which is nearly straight in ``z``."""
    hazard = -log_survival(shape, z)
    exact_when_small = -jnp.log1p(-lax.stop_gradient(gammainc(shape, jnp.exp(z))))
    hazard += lax.stop_gradient(jnp.where(hazard < 1e-3, exact_when_small - hazard, 0))
    return jnp.log(-log_chance / hazard) * hazard * jnp.exp(-hazard - log_density(shape, z))


def inverse(shape: Array, log_chance: Array) -> Array:
    """The log of the standard gamma amount that has this log-survival. The arguments have one shape."""
    inside = (log_chance > -jnp.inf) & (log_chance < 0)
    at_ends = jnp.where(log_chance == 0, -jnp.inf, jnp.where(log_chance < 0, jnp.inf, jnp.nan))
    log_chance = jnp.where(inside, log_chance, -1)
    a, log_p = lax.stop_gradient((shape, log_chance))
    # The start is the larger of a bound that is exact for small amounts, and Wilson and Hilferty's cube.
    small = (jnp.log(-jnp.expm1(log_p)) + gammaln(a + 1)) / a
    cube_root = 1 - 1 / (9 * a) - ndtri(jnp.exp(jnp.maximum(log_p, -80))) / (3 * jnp.sqrt(a))
    start = jnp.maximum(small, jnp.log(a) + 3 * jnp.log(jnp.maximum(cube_root, 0)))
    least = np.log(jnp.finfo(start.dtype).tiny) / 2
    underflows = start < least

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        z, _, steps = state
        step = jnp.where(underflows, 0, jnp.clip(_newton_step(a, z, log_p), -3, 3))
        return z + step, (jnp.abs(step) * jnp.sqrt(1 + a)).max(initial=0), steps + 1

    first = jnp.maximum(start, least), jnp.array(np.inf, start.dtype), jnp.array(0)
    z = lax.while_loop(lambda state: (state[1] > 1e-2) & (state[2] < 50), advance, first)[0]
    for _ in range(2):  # these steps finish the root, and give it its derivatives
        z += _newton_step(shape, z, log_chance)
    return jnp.where(inside, jnp.where(underflows, start, z), at_ends)
