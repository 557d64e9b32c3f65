"""The Sobol sequence for quasi-Monte Carlo, generated inside a program so that it holds no large constant."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.numerics.arrays import materialise

_BITS = 30


@functools.cache
def _directions(dimensions: int, digits: int) -> tuple[tuple[int, ...], ...]:
    """The direction numbers of each binary digit, from SciPy's points, which come in Gray's order."""
    from scipy.stats import qmc  # which is slow to import

    engine = qmc.Sobol(dimensions, scramble=False, bits=_BITS)
    points = (engine.reset().fast_forward(2 ** (digit + 1) - 1).random(1)[0] for digit in range(digits))
    return tuple(tuple(int(value * 2**_BITS) for value in point) for point in points)


def sobol(dimensions: int, count: int, sets: int) -> Array:
    """A row for each dimension, of so many independent ``sets`` of ``count`` points, which is a power of two.

    Each set has its own random digital shift, which is always the same.
    """
    digits = count.bit_length() - 1
    shifts = np.random.default_rng(0).integers(2**_BITS, size=(dimensions, sets, 1), dtype=np.uint32)
    numbers = materialise(jax.lax.iota(jnp.uint32, count))
    points = jnp.zeros((dimensions, 1, count), jnp.uint32)
    for digit, directions in enumerate(_directions(dimensions, digits)):
        points ^= (numbers >> digit & 1) * np.array(directions, np.uint32)[:, None, None]
    levels = ((points ^ shifts).astype(jnp.int32).astype(float) + 0.5) / 2**_BITS
    return materialise(jnp.minimum(levels, 1 - jnp.finfo(levels.dtype).epsneg).reshape(dimensions, -1))
