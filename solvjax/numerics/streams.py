"""Random draws that fuse with the arithmetic that uses them."""

import enum
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from solvjax.core.checks import is_traced, whole
from solvjax.numerics.arrays import materialise
from solvjax.numerics.padding import Size
from solvjax.numerics.selection import prefix_sum
from solvjax.numerics.special import expm1, log, upper_deviate
from solvjax.runtime import devices

Seed: TypeAlias = int | np.integer | Array
RandomState: TypeAlias = Seed | np.random.Generator | np.random.RandomState | None

_WORTH_A_LOOP = 16


class Stream(enum.IntEnum):
    """The independent uses of one seed."""

    REPLICATES = 0
    CALIBRATION = 1
    TESTS = 2
    GROUPS = 3
    TRIALS = 4
    SCENARIOS = 5


def seed_key(seed: int, stream: Stream = Stream.REPLICATES) -> Array:
    """The key of one of a seed's independent streams, whatever JAX's default generator is."""
    if is_traced(seed):
        return jax.random.wrap_key_data(jnp.array([int(stream), seed], jnp.uint32), impl="threefry2x32")
    words = np.array([stream, whole(seed, "seed", 0, 2**32 - 1)], np.uint32)
    return jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")


def as_key(seed: Seed) -> Array:
    """A key from itself, or from an integer seed."""
    return seed if np.ndim(seed) or isinstance(seed, Array) else seed_key(whole(seed, "seed", 0, 2**32 - 1))  # type: ignore[return-value]


def key_from_random_state(state: RandomState) -> Array:
    """A key from SciPy's ``random_state``. A generator is advanced, and None gives a fresh key."""
    if state is None:
        state = np.random.default_rng()
    if isinstance(state, np.random.Generator | np.random.RandomState):
        return seed_key(int.from_bytes(state.bytes(4)))
    return as_key(state)


def _rounds(key: Array, counter: Array) -> tuple[Array, Array]:
    """Threefry-2x32: the two halves of the bits that ``jax.random.bits`` gives at each counter.

    JAX runs the twenty rounds as a loop over whole arrays on a CPU. Unrolled, they stay in registers.
    """
    words = materialise(jax.random.key_data(key))
    if words.shape != (2,):
        words = jax.random.bits(key, (2,), jnp.uint32)
    first, second = words
    keys = first, second, first ^ second ^ np.uint32(0x1BD11BDA)
    high = jnp.broadcast_to(keys[0], counter.shape)
    low = counter + keys[1]
    for block in range(1, 6):
        for turn in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            high = lax.add(high, low)
            turned = lax.shift_left(low, np.uint32(turn)), lax.shift_right_logical(low, np.uint32(32 - turn))
            low = lax.bitwise_xor(lax.bitwise_or(*turned), high)
        high = lax.add(high, keys[block % 3])
        low = lax.add(low, lax.add(keys[(block + 1) % 3], np.uint32(block)))
    return high, low


def fold_in(key: Array, number: Array) -> Array:
    """``jax.random.fold_in`` of a Threefry key, as one loop where JAX compiles a dozen."""
    high, low = _rounds(key, jnp.asarray(number, jnp.uint32))
    return jax.random.wrap_key_data(jnp.where(np.array([True, False]), high, low), impl="threefry2x32")


def _bits(key: Array, size: int, skip: int | Array) -> tuple[Array, Array]:
    """The high and low halves of the bits of so many draws.

    A CPU computes long runs of them in a loop of their own, since 64-bit numbers in the same loop would halve the width
    of its vectors. XLA gives a loop only one result, so the halves leave it as the two parts of a complex number.
    """
    high, low = _rounds(key, lax.iota(jnp.uint32, size) + jnp.uint32(skip))
    if size < _WORTH_A_LOOP or not devices.on_cpu() or jnp.result_type(float) == jnp.float32:
        return high, low
    pairs = materialise(lax.complex(high.view(jnp.float32), low.view(jnp.float32)))
    return pairs.real.view(jnp.uint32), pairs.imag.view(jnp.uint32)


def _below_one(values: ArrayLike) -> Array:
    return jnp.minimum(values, 1 - jnp.finfo(jnp.result_type(values)).epsneg)


def _unit(key: Array, size: int, skip: int | Array = 0) -> Array:
    """Uniform draws from 0 to just below 1."""
    high, low = _bits(key, size, skip)
    if jnp.result_type(float) == jnp.float32:
        return lax.bitcast_convert_type((high >> 9) | 0x3F800000, jnp.float32) - 1
    bits = (high.astype(jnp.uint64) << 20) | (low >> 12).astype(jnp.uint64)
    return lax.bitcast_convert_type(bits | (0x3FF << 52), jnp.float64) - 1


def uniform(key: Array, size: int, skip: int | Array = 0, above: ArrayLike = 0.0) -> Array:
    """Uniform draws strictly between ``above`` and 1, after the key's first ``skip``."""
    unit = _unit(key, size, skip)
    return materialise(_below_one(above + (1 - above) * jnp.maximum(unit, jnp.finfo(unit.dtype).epsneg)))


def _words(key: Array, size: int) -> Array:
    """At least so many words of 32 bits, in a number that vectorises."""
    return materialise(jnp.concatenate(_bits(key, -(-size // 32) * 16, 0)))


def _of_words(words: Array) -> Array:
    return materialise(_below_one(((words >> 1).astype(jnp.int32).astype(float) + 0.5) * 2.0**-31))


def coarse_uniform(key: Array, size: int) -> Array:
    """Uniform draws of 31 bits, at half the cost. None comes closer to 0 or to 1 than 2e-10."""
    return _of_words(_words(key, size)[:size])


def places_and_uniforms(key: Array, size: int, below: ArrayLike, uniforms: int) -> tuple[Array, Array]:
    """So many whole numbers under ``below``, which is at most 65,536; and some ``coarse_uniform`` draws.

    A number takes 16 bits, so each one's probability is right to ``below / 65536`` of itself.
    """
    pairs = (size + 1) // 2
    words = _words(key, pairs + uniforms)
    halves = jnp.append(words[:pairs] >> 16, words[:pairs] & 0xFFFF)[:size]
    return materialise((halves * below >> 16).astype(jnp.int32)), _of_words(words[pairs : pairs + uniforms])


def normal(key: Array, size: int) -> Array:
    """Standard normal draws."""
    return upper_deviate(uniform(key, size))


def rows(key: Array, size: Size) -> Array:
    """Row numbers drawn with replacement from as many rows as there are draws."""
    return materialise(jnp.minimum((_unit(key, size.capacity) * size.count).astype(jnp.int32), size.count - 1))


def smallest_uniforms(uniforms: Array, size: int | Array) -> Array:
    """The smallest few of ``size`` uniform draws, ascending, made from as few draws by Rényi's spacings."""
    logs = prefix_sum(log(uniforms) * (1 / jnp.maximum(size - np.arange(uniforms.size, dtype=float), 1)))
    return _below_one(-expm1(logs))
