"""Special functions written as plain arithmetic, which XLA vectorises on a CPU.

XLA calls the scalar C library for a float64 logarithm, and that stops a whole fused loop from
vectorising. The polynomials here are interpolated from SciPy when first used.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from scipy import special

from solvjax.core.checks import is_traced
from solvjax.core.types import Floats, Numbers, Real
from solvjax.numerics.arrays import materialise

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_ARCTAN_MIDDLE = math.tan(math.pi / 8) ** 2 / 2


def polynomial(coefficients: Sequence[float | Array], x: Array) -> Array:
    """Value at ``x``, lowest power first. Two Horner chains halve the wait on each multiplication."""
    square = x * x

    def horner(terms: Sequence[float | Array]) -> Array:
        # The bare operations of lax trace several times faster than the operators do.
        total = jnp.full_like(x, terms[-1])
        for term in reversed(terms[:-1]):
            total = lax.add(lax.mul(total, square), x.dtype.type(term) if isinstance(term, float) else term)
        return total

    return horner(coefficients[::2]) + x * horner(coefficients[1::2])


@functools.cache
def _log_series() -> tuple[float, ...]:
    """Taylor's series of ``(log(1 + x) - x) / x^2``, shortened for a mantissa. It beats any formula that divides."""
    taylor = np.polynomial.Polynomial([-((-1) ** power) / (power + 2) for power in range(48)])
    shortened = taylor.convert([0.5**0.5 - 1, 2**0.5 - 1], np.polynomial.Chebyshev).truncate(20)
    return tuple(map(float, shortened.convert(kind=np.polynomial.Polynomial).coef))


def _log_from_bits(x: Array) -> Array:
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - int(np.float64(math.sqrt(0.5)).view(np.int64))) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    excess = mantissa - 1
    series = excess + excess * excess * polynomial(_log_series(), excess)
    return materialise(exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + series)


# The gradient of a loop drops the rules of custom_jvp, and bits have no derivative. A primitive keeps its rule.
_log = Primitive("log_from_bits")
_log.def_impl(_log_from_bits)
_log.def_abstract_eval(lambda x: x)
ad.defjvp(_log, lambda tangent, x: tangent * (1 / x))
batching.defvectorized(_log)
mlir.register_lowering(_log, mlir.lower_fun(_log_from_bits, multiple_results=False))


def log(x: Floats) -> Array:
    """Natural logarithm of positive, finite numbers; other input gives an arbitrary value."""
    x = jnp.asarray(x)
    return jnp.asarray(_log.bind(x)) if x.dtype == jnp.float64 else jnp.log(x)


def exp_of_negative(x: Array) -> Array:
    """``exp(x)`` for ``x`` up to 0, but at least 1e-35, since numbers that underflow are slow to compute with."""
    bounded = jnp.maximum(x, -80)
    if x.dtype != jnp.float64:
        return materialise(jnp.exp(bounded))
    # Adding this number rounds to a whole one, and leaves that in the lowest bits.
    rounded = bounded * (1 / math.log(2)) + 1.5 * 2**52
    power = lax.bitcast_convert_type((lax.bitcast_convert_type(rounded, jnp.int64) + 1023) << 52, jnp.float64)
    halvings = lax.bitcast_convert_type(rounded, jnp.int64).astype(jnp.int32).astype(x.dtype)
    series = polynomial([1 / math.factorial(order) for order in range(13)], bounded - halvings * math.log(2))
    return materialise(power * series)


def cosine_and_sine(angle: Array) -> tuple[Array, Array]:
    """Both within about 1e-15, beyond what the angle's own rounding costs."""
    reduced = materialise(angle - 2 * math.pi * jnp.round(angle / (2 * math.pi)))
    cosine, sine_ratio = (
        polynomial([(-1) ** order / math.factorial(2 * order + odd) for order in range(15)], reduced**2)
        for odd in (0, 1)
    )
    return materialise((cosine, reduced * sine_ratio))


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """``log(1 + x)`` for ``x`` above -1, accurate however small it is."""
    one_more = materialise(1 + x)
    return log(one_more) + (x - (one_more - 1)) * _reciprocal(1 + x)


@jax.custom_jvp
def _reciprocal(x: Array) -> Array:
    return materialise(1 / x)


_reciprocal.defjvps(lambda tangent, reciprocal, _: -tangent * reciprocal**2)
log1p.defjvps(lambda tangent, _, x: tangent * _reciprocal(1 + x))


@functools.cache
def _interpolate(function: Callable[[np.ndarray], np.ndarray], half_width: float, degree: int) -> tuple[float, ...]:
    series = np.polynomial.Chebyshev.interpolate(function, degree, [-half_width, half_width])
    return tuple(map(float, series.convert(kind=np.polynomial.Polynomial).coef))


def _arctan_ratio(mapped: np.ndarray) -> np.ndarray:
    root = np.sqrt(mapped + _ARCTAN_MIDDLE)
    return np.asarray(np.arctan(root) / root)


@jax.custom_jvp
def arctan(x: Array) -> Array:
    """The inverse tangent, within about 1e-15 of itself."""
    size = abs(x)
    eighths = (size > math.tan(math.pi / 8)).astype(x.dtype) + (size > math.tan(3 * math.pi / 8))
    above = jnp.where(eighths == 0, size, jnp.where(eighths == 1, size - 1, -1))
    reduced = materialise(above / jnp.where(eighths == 0, 1, jnp.where(eighths == 1, size + 1, size)))
    ratio = polynomial(_interpolate(_arctan_ratio, _ARCTAN_MIDDLE, 11), reduced**2 - _ARCTAN_MIDDLE)
    return materialise(jnp.where(x < 0, -1, 1) * (eighths * (math.pi / 4) + reduced * ratio))


arctan.defjvps(lambda tangent, _, x: tangent / (1 + x**2))


def _scaled_deviate(mapped: np.ndarray) -> np.ndarray:
    root = 3.3 * (1 + mapped) / (1 - mapped)
    return -special.ndtri_exp(-root * root / 2) / root


def deviate_from_log_tail(log_tail: Array) -> Array:
    """Normal deviate exceeded with probability ``exp(log_tail)``, for 1e-18 to 1/2, within 1e-12."""
    root = jnp.sqrt(-2 * log_tail)
    return materialise(root * polynomial(_interpolate(_scaled_deviate, 0.475, 23), (root - 3.3) / (root + 3.3)))


def upper_deviate(survival: Array) -> Array:
    """Normal deviate exceeded with probability ``survival``, at least 1e-18 from 0 and 1."""
    size = deviate_from_log_tail(log(jnp.minimum(survival, 1 - survival)))
    return jnp.where(survival < 0.5, size, -size)


def _scaled_mills_ratio(mapped: np.ndarray) -> np.ndarray:
    size = 5 * (1 + mapped) / (1 - mapped)
    return (size + 5) * special.erfcx(size / math.sqrt(2)) * math.sqrt(math.pi / 2)


@jax.custom_jvp
def normal_hazard(z: Array) -> tuple[Array, Array]:
    """Hazard rate and log-survival of the standard normal, the second within 1e-12 absolutely."""
    inverse = 1 / (jnp.abs(z) + 5)
    mills = materialise(inverse * polynomial(_interpolate(_scaled_mills_ratio, 1.0, 21), 1 - 10 * inverse))
    log_density = -z * z / 2 - HALF_LOG_2PI
    density = jnp.exp(log_density)
    # Above zero the survival is kept in units of the density, so that it cannot underflow.
    scaled = jnp.where(z > 0, mills, 1 - density * mills)
    return jnp.where(z > 0, 1, density) / scaled, log(scaled) + jnp.where(z > 0, log_density, 0)


@normal_hazard.defjvp
def _normal_hazard_with_tangent(
    points: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    hazard, log_survival = normal_hazard(*points)
    return (hazard, log_survival), (hazard * (hazard - points[0]) * tangents[0], -hazard * tangents[0])


def far_upper_deviate(survival: Array) -> Array:
    """``upper_deviate`` of any probability above zero: beyond its range, by two of Newton's steps."""
    log_tail = log(jnp.minimum(survival, 1 - survival))
    within = jnp.maximum(log_tail, -41)
    size = deviate_from_log_tail(within) + jnp.sqrt(-2 * log_tail) - jnp.sqrt(-2 * within)
    for _ in range(2):
        hazard, reached = normal_hazard(materialise(size))
        size += (reached - log_tail) / hazard
    return materialise(jnp.where(survival < 0.5, size, -size))


def log_normal_cdf(z: Array) -> Array:
    """Log of the standard normal distribution function, which keeps its digits where that is near 1 too."""
    log_tail = normal_hazard(jnp.where(z > 0, z, -z))[1]
    return jnp.where(z > 0, log1p(-jnp.exp(log_tail)), log_tail)


def expm1(x: Array) -> Array:
    """``exp(x) - 1``, in a fraction of XLA's time."""
    series = x * polynomial([1 / math.factorial(power) for power in range(1, 9)], x)
    return jnp.where(jnp.abs(x) < 0.02, series, jnp.exp(x) - 1)


def log_gamma(x: Array) -> Array:
    """``gammaln`` of positive numbers, from Stirling's series eight steps up. Its derivatives are as cheap."""
    is_small = x < 8
    small, large = jnp.where(is_small, x, 1), jnp.where(is_small, x + 8, x)
    pair = small * (small + 7)
    steps = jnp.where(is_small, pair * (pair + 6) * (pair + 10) * (pair + 12), 1)
    inverse = 1 / large
    series = polynomial([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156], inverse**2)
    return materialise((large - 0.5) * jnp.log(large) - large + HALF_LOG_2PI + inverse * series - jnp.log(steps))


def log1mexp(x: Array) -> Array:
    """``log(1 - exp(x))`` for ``x`` below 0: from the log of a probability to that of its complement."""
    is_likely = x > -math.log(2)
    likely, unlikely = jnp.where(is_likely, x, -1), jnp.where(is_likely, -1, x)
    return jnp.where(is_likely, jnp.log(-jnp.expm1(likely)), jnp.log1p(-jnp.exp(unlikely)))


def log1p_ratio(x: Array) -> Array:
    """``log(1 + x) / x``, smooth through zero in its derivatives too."""
    small = jnp.abs(x) < 0.01
    near = jnp.where(small, x, 0)
    far = jnp.where(small, 1, x)
    series = functools.reduce(lambda total, power: 1 / power - near * total, range(8, 0, -1), 0 * near)
    return jnp.where(small, series, log(1 + far) / far)


def expm1_ratio(x: Array) -> Array:
    """``(exp(x) - 1) / x``, likewise."""
    small = jnp.abs(x) < 0.01
    near = jnp.where(small, x, 0)
    far = jnp.where(small, 1, x)
    series = functools.reduce(lambda total, power: 1 + near * total / power, range(8, 1, -1), jnp.ones_like(near))
    return jnp.where(small, series, (jnp.exp(far) - 1) / far)


def integral_of_decay(rate: Real, span: Array) -> Array:
    """The integral of ``exp(-rate t)`` from 0 to ``span``, which may be infinite. It is smooth through rate 0."""
    endless = span == jnp.inf
    bounded = jnp.where(endless, 0, span)
    whole = jnp.where(rate > 0, 1 / jnp.where(rate > 0, rate, 1), jnp.inf)
    return jnp.where(endless, whole, bounded * expm1_ratio(-rate * bounded))


def digamma(x: Numbers) -> Floats:
    """SciPy's for actual numbers, and JAX's for traced ones."""
    return jax.scipy.special.digamma(1.0 * x) if is_traced(x) else special.digamma(x)
