"""Poisson mixtures, truncated by an error bound, and Poisson draws."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from solvjax.numerics import streams

_BLOCK = 8
MOST_TERMS = 2**20


def log_weights(counts: Array, intensity: Array) -> Array:
    """Log of the Poisson probabilities. A trace of intensity keeps the derivatives right at zero."""
    rate = intensity + float(jnp.finfo(counts.dtype).tiny) ** (1 / 3)
    return counts * jnp.log(rate) - rate - lax.lgamma(counts + 1)


def log_tail_bound(first: Array, intensity: Array) -> Array:
    """Bounds ``log sum(weight(j) j / first)`` over ``j >= first``, and so the tail's mass, by a geometric series."""
    return log_weights(first, intensity) - jnp.log(jnp.maximum(1 - intensity / first, 0))


def log_mixture(intensity: Array, log_term: Callable[[Array], Array], log_ceiling: Callable[[Array], Array]) -> Array:
    """Log of ``sum(weight(j) term(j))``, with terms added until the rest is below a rounding error of it.

    ``term(j)`` must not exceed ``ceiling(first) j / first`` for any ``j >= first``. The sum stops in any
    case at ``MOST_TERMS``. Only forward derivatives pass through the loop: see ``reversible``.
    """
    log_precision = math.log(jnp.finfo(intensity.dtype).eps)

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        first, top, total, _ = state
        counts = first + jnp.arange(_BLOCK)
        terms = log_weights(counts, intensity) + log_term(counts)
        new_top = lax.stop_gradient(jnp.maximum(top, terms.max()))
        total = total * jnp.exp(top - new_top) + jnp.exp(terms - new_top).sum()
        first = first + _BLOCK
        rest = lax.stop_gradient(log_tail_bound(first, intensity) + log_ceiling(first))
        return first, new_top, total, (rest > new_top + log_precision) & (first < MOST_TERMS) & (total > 0)

    zero = jnp.zeros((), intensity.dtype)
    start: tuple[Array, ...] = zero, zero + jnp.finfo(intensity.dtype).min, zero, jnp.array(True)
    _, top, total, _ = lax.while_loop(lambda state: state[3], add, start)
    return top + jnp.log(total)


def reversible(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Give a function of a short vector reverse derivatives of every order, built from its forward ones."""
    traced_once = jax.jit(function)
    wrapped = jax.custom_jvp(traced_once)
    slopes = functools.cache(lambda: reversible(jax.jacfwd(traced_once)))

    @wrapped.defjvp
    def _(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        return wrapped(*points), slopes()(*points) @ tangents[0]

    return wrapped


@functools.partial(jax.jit, static_argnums=1)  # or else its loop would be compiled at every call
def draw(key: Array, size: int, intensity: Array, skip: int | Array = 0) -> Array:
    """Poisson counts as floats, by inverting the distribution over the range that holds all its mass."""
    uniforms = streams.uniform(key, size, skip)
    intensity = lax.stop_gradient(intensity)
    reach = 10 * jnp.sqrt(intensity)
    lowest = jnp.floor(jnp.maximum(intensity - reach, 0))
    largest = uniforms.max()

    def count_on(state: tuple[Array, ...]) -> tuple[Array, ...]:
        first, mass, counts = state
        numbers = first + jnp.arange(_BLOCK)
        weights = jnp.exp(log_weights(numbers, intensity))
        # Rounding can leave the total short of 1, and a draw above it must not count on for ever.
        spent = (numbers > intensity) & (weights * intensity / (numbers + 1) < jnp.finfo(weights.dtype).epsneg)
        masses = lax.optimization_barrier(jnp.where(spent, 1, mass + jnp.tril(jnp.ones((_BLOCK, _BLOCK))) @ weights))
        passed = sum(jnp.where(uniforms > masses[place], 1.0, 0.0) for place in range(_BLOCK))
        return first + _BLOCK, masses[-1], counts + passed

    start: tuple[Array, ...] = lowest, jnp.zeros_like(lowest), jnp.full(size, lowest)
    return lax.while_loop(lambda state: (state[1] < largest) & (state[0] < intensity + reach + 30), count_on, start)[2]
