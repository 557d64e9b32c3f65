"""Numerical stand-ins for the functions that a family does not give in closed form.

None needs to know the distribution's scale. All can be differentiated twice in its parameters, except the tail index.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import expit

from solvjax.numerics.quadrature import over_panels, running_integral
from solvjax.numerics.special import integral_of_decay

Function = Callable[[Array], Array]

_HALVINGS = 64
_FARTHEST_LOG_ODDS = 64


def _precision() -> np.finfo:
    return np.finfo(jnp.result_type(float))


def _bisect(is_below: Function, low: float, high: float, shape: tuple[int, ...]) -> Array:
    """The least point of the interval that is not below the root."""

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        below = is_below(middle)
        return jnp.where(below, middle, bracket[0]), jnp.where(below, bracket[1], middle)

    return lax.fori_loop(0, _HALVINGS, halve, (jnp.full(shape, low, float), jnp.full(shape, high, float)))[1]


def _polished(root: Array, gap_and_slope: Callable[[Array], tuple[Array, Array]], sound: Array) -> Array:
    """The root after two Newton steps, which hardly move it, but give it its first and second derivatives."""
    for _ in range(2):
        gap, slope = gap_and_slope(root)
        root = root - jnp.where(sound, gap, 0) / jnp.where(sound, slope, 1)
    return root


def inverse_of_survival(log_survival: Function, log_density: Function, frozen: Function, probability: Array) -> Array:
    """The amount exceeded with each probability. ``frozen`` is ``log_survival`` without derivatives."""
    target = jnp.log(probability)
    least = math.sqrt(_precision().tiny)
    reach = -math.log(_precision().tiny) - 1

    def amount(place: Array) -> Array:
        """Logarithmic on both sides of zero."""
        return least * jnp.sinh(place)

    def gap_and_slope(x: Array) -> tuple[Array, Array]:
        beyond = log_survival(x)
        return beyond - target, -jnp.exp(log_density(x) - beyond)

    def is_below(place: Array) -> Array:
        beyond = frozen(amount(place))
        return (beyond > lax.stop_gradient(target)) | (beyond == 0)

    root = amount(_bisect(is_below, -reach, reach, jnp.shape(frozen(jnp.ones_like(probability)))))
    gap, slope = lax.stop_gradient(gap_and_slope(root))
    smooth = (jnp.abs(gap) < 1e-4) & (slope < 0) & jnp.isfinite(slope) & (probability < 1)
    return _polished(root, gap_and_slope, smooth) * jnp.where(jnp.isnan(frozen(root)), jnp.nan, 1)


def least_level_gap() -> float:
    """The smallest survival probability that a level close to 1 still expresses to two digits."""
    return 64 * float(_precision().eps)


def log_survival_from_quantile(quantile: Function, log_density: Function, frozen: Function, x: Array) -> Array:
    """The log-survival at each amount. ``frozen`` is ``quantile`` without derivatives."""
    reach = -math.log(least_level_gap())
    fixed_x = lax.stop_gradient(x)
    lowest, highest = (frozen(expit(jnp.asarray(end))) for end in (-reach, reach))
    inside = (fixed_x > lowest) & (fixed_x < highest)

    def gap_and_slope(log_odds: Array) -> tuple[Array, Array]:
        amount = quantile(expit(log_odds))
        return amount - jnp.where(inside, x, amount), expit(log_odds) * expit(-log_odds) / jnp.exp(log_density(amount))

    root = _bisect(lambda log_odds: frozen(expit(log_odds)) < fixed_x, -reach, reach, inside.shape)
    root = jnp.where(inside, root, 0)
    gap, slope = lax.stop_gradient(gap_and_slope(root))
    log_odds = _polished(root, gap_and_slope, inside & (jnp.abs(gap) < 0.1 * slope) & jnp.isfinite(slope))
    return jnp.where(inside, -jnp.logaddexp(0, log_odds), jnp.where(fixed_x <= lowest, 0, -jnp.inf))


def _density_downwards(log_density: Function, support: Function) -> Function:
    """The density at minus its argument, which is zero wherever ``support`` is not finite."""

    def density(minus_x: Array) -> Array:
        x = -minus_x
        at_nodes = support(x)
        inside = jnp.isfinite(at_nodes)
        safe = x.ravel()[jnp.where(inside, at_nodes, -jnp.inf).argmax()]
        return jnp.where(inside, jnp.exp(jnp.minimum(log_density(jnp.where(inside, x, safe)), 80)), 0)

    return density


def _edges_for(log_density: Function) -> Array:
    """Panels that are logarithmic on both sides of zero, and finer where the density has a peak, a kink or an end."""
    density = _density_downwards(log_density, log_density)
    sizes = np.exp(np.arange(-70, 70.1, 0.25))
    splits, split_panels, rounds = 8, 8, 10
    spare = np.full(rounds * split_panels * (splits - 1), sizes[-1])

    def refine(number: Array, edges: Array) -> Array:
        starts, stops = edges[:-1], edges[1:]
        fine, rough = (over_panels(density, starts, stops, nodes) for nodes in (8, 5))
        # A formula may grow without limit outside its range, where all the probability has been passed already.
        error = jnp.where(jnp.cumsum(fine) - fine < 1.001, jnp.abs(fine - rough), 0)
        # A narrow peak may underflow at every node at first, while its logarithm still shows the way.
        height = jnp.nan_to_num(log_density(-(starts + stops) / 2), nan=-jnp.inf)
        worst = lax.top_k(jnp.where(fine.sum() > 0.5, error, height), split_panels)[1]
        added = (starts[worst, None] + (stops - starts)[worst, None] * np.arange(1, splits) / splits).ravel()
        return jnp.sort(edges.at[-added.size :].set(added))

    return lax.fori_loop(0, rounds, refine, jnp.asarray(np.concatenate([-sizes[::-1], [0], sizes, spare])))


def log_survival_from_density(log_density: Function, frozen: Function) -> Function:
    """The log-survival by quadrature. NaN throughout if the density's whole probability is not found."""
    edges = _edges_for(frozen)
    density = _density_downwards(log_density, frozen)
    from_above = running_integral(density, edges, 8)
    from_below = running_integral(lambda x: density(-x), -edges[::-1], 8)
    complete = from_above(edges[-1]) > 1 - 1e-5

    def log_survival(x: Array) -> Array:
        # Each side is exact where its own probability is small.
        above, below = from_above(-x), from_below(x)
        value = jnp.where(above > 0, jnp.log(jnp.where((above > 0) & (above < 1), above, 1)), -jnp.inf)
        is_low = (above > 0.999) & (jnp.abs(above + below - 1) < 1e-7)
        value = jnp.where(is_low, jnp.log1p(-jnp.where(is_low, below, 0)), value)
        return jnp.where(complete, value, jnp.nan)

    return log_survival


def limited_mean(inverse_survival: Function, tail_index: Array, x: Array, log_survival: Array) -> Array:
    """The mean of the losses capped at each ``x``, given its log-survival: an integral of the quantiles."""

    def weighted_quantile(log_odds: Array) -> Array:
        probability = expit(-log_odds)
        return inverse_survival(probability) * probability * expit(log_odds)

    edges = jnp.asarray(np.arange(math.ceil(math.log(least_level_gap())), _FARTHEST_LOG_ODDS + 0.1, 0.5))
    within = jnp.clip(log_survival, -_FARTHEST_LOG_ODDS, -least_level_gap())
    below = running_integral(weighted_quantile, edges, 4)(jnp.log(-jnp.expm1(within)) - within)
    # Past the last edge, the tail is taken as a Pareto's.
    last = inverse_survival(expit(-edges[-1]))
    is_past = (log_survival < -_FARTHEST_LOG_ODDS) & (x > last) & (last > 0)
    unlimited = x == jnp.inf
    is_far = is_past & ~unlimited
    span = jnp.where(unlimited, jnp.inf, jnp.log(jnp.where(is_far, x, 1) / jnp.where(is_far, last, 1)))
    growth = 1 + integral_of_decay(jnp.minimum(tail_index, 1e6) - 1, span)
    return below + jnp.exp(within) * jnp.where(is_past | unlimited, last * growth, jnp.where(unlimited, 0, x))


def limited_mean_from_density(
    log_density: Function, frozen: Function, tail_index: Array, x: Array, log_survival: Array, otherwise: Array
) -> Array:
    """The same as an integral of the density, which is exact across a mixture's gaps too, if it finds all of that."""
    edges, density = _edges_for(frozen), _density_downwards(log_density, frozen)
    top = -edges[0]
    is_complete = jnp.abs(running_integral(density, edges, 8)(edges[-1]) - 1) < 1e-6
    below = running_integral(lambda amount: amount * density(-amount), -edges[::-1], 8)(x)
    is_past, index = x >= top, jnp.minimum(tail_index, 1e6)
    span = jnp.where(x == jnp.inf, jnp.inf, jnp.log(jnp.where(is_past & (x < jnp.inf), x / top, 1)))
    beyond = top * (top * density(-top[None])[0]) / index * (1 + integral_of_decay(index - 1, span))
    at_cap = jnp.where(is_past, 0, x) * jnp.exp(log_survival)
    return jnp.where(is_complete, below + jnp.where(is_past, beyond, at_cap), otherwise)


def tail_index(log_density: Function) -> Array:
    """The power at which the survival falls, read off the density as far out as that can be computed.

    It is infinite if the range ends, or if the fall grows ever steeper, as a lognormal's does.
    """
    decade = math.log(10)
    log_x = decade * np.arange(-30, int(math.log10(_precision().max) / 2))
    log_mass = lax.stop_gradient(log_density(jnp.exp(log_x))) + log_x
    slopes = -jnp.diff(log_mass) / decade
    places = jnp.arange(slopes.size)
    last = jnp.where(jnp.isfinite(slopes), places, 0).max()
    peak = jnp.where(jnp.isfinite(log_mass), log_mass, -jnp.inf).argmax()
    dies_away = log_mass[last + 1] < -10
    settled = slopes[last] < 1.2 * slopes[(peak + last + 1) // 2]
    # Rounding keeps an index of exactly 1 from passing for a finite mean.
    return jnp.where(dies_away & settled & (last > peak), jnp.round(slopes[last], _precision().precision - 4), jnp.inf)
