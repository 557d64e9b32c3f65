"""Which ranked scenarios go into the derivatives, and with what weights. All of it depends on the totals alone.

An *atom* is a total that has a probability of its own, as zero and a sum of limits do. No kernel may straddle one,
since the total has no density there, and the lines behave differently on its two sides.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from solvjax.capital.allocation.ranking import Ranking, Ties
from solvjax.capital.allocation.smoothing import GRID, Smoother, log_odds, tail_share, triangle
from solvjax.capital.measures import Measure, TVaR, VaR, tail_probability
from solvjax.core.types import Floats, Real
from solvjax.numerics.arrays import materialise, replaced_if

_LEAST_TIES = 8
"""Fewer equal totals are taken for coincidence, as in a resample. Zero needs only one, which may stand for many."""
_CERTAIN = 1 - 1e-6


class Rows(NamedTuple):
    """What the Hessian needs of each ranked scenario. A row of zeros counts for nothing."""

    position: Floats
    """In half-widths from the kernels' centre."""
    width: Floats
    """The stretch of log-odds that it covers, which is its weight in the regression; 0 outside the window."""
    fall_in_total: Floats
    fall_in_log_odds: Floats
    scaled_total: Floats
    crossing: Floats
    """For TVaR on an atom, its weight in the density of scenarios that pass the atom as the mix moves."""
    shares_atom_with_next: Floats


class Diagnostics(NamedTuple):
    """How far the Hessian can be trusted."""

    scenarios_in_tail: Real
    """Their effective number, reduced in proportion if an atom has narrowed the kernels."""
    atom: Real
    """The probability of the atom at the quantile; for other measures, of all atoms but the least and the greatest."""


class Window(NamedTuple):
    """The ranked scenarios' ``shares`` in the measure and its gradient, and their ``rows`` for the Hessian.

    ``masses`` is each kernel's part of ``integral F (1 - F) dg'(F)``.
    """

    shares: Array
    rows: Rows
    masses: Array
    diagnostics: Diagnostics
    is_complete: Array
    """Whether the ranking goes down far enough."""


class _Places(NamedTuple):
    """For each ranked scenario, in log-odds: its own place, and the top and the foot of its ties."""

    own: Array
    top: Array
    foot: Array


def _places(ranking: Ranking, ties: Ties) -> _Places:
    middle = ranking.cumulative - ranking.probabilities / 2
    return _Places(*(log_odds(materialise(each)) for each in (middle, ties.above, ties.through)))


def _is_atom(ranking: Ranking, ties: Ties, places: _Places, smoothing: Real) -> Array:
    """Ties that fill a kernel or stand out from their neighbours. Those from rounding do neither, and are smoothed."""
    span = places.top - places.foot
    stands_out = (ties.through - ties.above >= 5 * ties.neighbour) & (span >= smoothing / 50)
    are_enough = (ties.size >= _LEAST_TIES) | (ranking.totals == 0)
    return materialise(are_enough & (ranking.probabilities > 0) & (stands_out | (span >= smoothing)))


def distortion_shares(ranking: Ranking, ties: Ties, measure: Measure) -> Array:
    """Weights that average the totals to the measure. Ties share theirs in proportion to their probabilities."""
    of_group = measure.distort(jnp.minimum(ties.through, 1)) - measure.distort(jnp.minimum(ties.above, 1))
    mass = ties.through - ties.above
    return of_group * ranking.probabilities / jnp.where(mass > 0, mass, 1)


class _Neighbourhood(NamedTuple):
    """The surroundings of a measure's quantile."""

    centre: Array
    rank: Array
    quantile: Array
    is_at_quantile: Array
    is_on_atom: Array
    is_in_stretch: Array
    """Whether a scenario lies between the nearest atoms, other than one at the quantile."""
    smoothing: Array


def _neighbourhood(
    ranking: Ranking, ties: Ties, places: _Places, smoother: Smoother, level: VaR | TVaR
) -> _Neighbourhood:
    is_atom = _is_atom(ranking, ties, places, smoother.smoothing)
    is_above, is_below = ties.through <= tail_probability(level), ties.above > tail_probability(level)
    rank = jnp.minimum(is_above.sum(), is_above.size - 1)
    centre = log_odds(1 - jnp.asarray(level.level))
    ranks = jnp.arange(is_atom.size, dtype=jnp.int32)
    atom_above, atom_below = (
        jnp.where(is_atom & is_above, ranks, -1).max(),
        jnp.where(is_atom & is_below, ranks, ranks.size).min(),
    )
    ceiling = jnp.where(atom_above >= 0, places.foot[atom_above], np.inf)
    floor = jnp.where(atom_below < ranks.size, places.top[atom_below], -np.inf)
    room = jnp.minimum(ceiling - centre, centre - floor)
    narrowed = jnp.maximum(room / (smoother.side + 1), smoother.smoothing / 8)
    smoothing = jnp.where(room < smoother.side * smoother.smoothing, narrowed, smoother.smoothing)
    fills_kernel = (ties.size[rank] >= _LEAST_TIES) & (places.top[rank] - places.foot[rank] >= smoothing)
    is_in_stretch = (places.own < ceiling) & (places.own > floor) & (ranking.probabilities > 0)
    found = (
        centre,
        rank,
        ranking.totals[rank],
        ~is_above & ~is_below,
        is_atom[rank] | fills_kernel,
        is_in_stretch,
        smoothing,
    )
    return _Neighbourhood(*materialise(found))


def _quantile_shares(ranking: Ranking, places: _Places, near: _Neighbourhood) -> Array:
    """A local linear regression on the total, at its quantile."""
    heights = triangle(((places.top + places.foot) / 2 - near.centre) / (near.smoothing / 2))
    heights = jnp.where(near.is_at_quantile, 1, heights * (near.is_in_stretch & ~near.is_on_atom))
    kernel = materialise(heights * ranking.probabilities)
    kernel /= kernel.sum()
    gaps = ranking.totals - near.quantile
    centred = gaps - kernel @ gaps
    spread = kernel @ centred**2
    return kernel * (1 - centred * (kernel @ gaps) / jnp.where(spread > 0, spread, 1))


def quantile_shares(ranking: Ranking, ties: Ties, smoother: Smoother, measure: VaR) -> Array:
    """The weights that give VaR and its gradient at any level, under a smoother's half-width."""
    places = _places(ranking, ties)
    return _quantile_shares(ranking, places, _neighbourhood(ranking, ties, places, smoother, measure))


def _smooth_rows(ranking: Ranking, places: _Places, positions: Array, is_used: Array, most_width: float) -> Rows:
    middle = ranking.cumulative - ranking.probabilities / 2
    widths = jnp.minimum(ranking.probabilities / jnp.maximum(middle * (1 - middle), 1e-30), most_width)
    widths = materialise(jnp.where(is_used, widths, 0))
    has_next = is_used & jnp.append(is_used[1:], False)
    falls = [jnp.where(has_next, part - jnp.roll(part, -1), 0) for part in (ranking.totals, places.own)]
    shares = widths / jnp.maximum(widths.sum(), 1e-30)
    centred = ranking.totals - shares @ ranking.totals
    unit = jnp.sqrt(shares @ centred**2)
    scaled = jnp.where(is_used, centred / jnp.where(unit > 0, unit, 1), 0)
    return Rows(positions, widths, falls[0], falls[1], scaled, 0 * widths, 0 * widths)


def _rows_beside_atom(ranking: Ranking, is_beside: Array, near: _Neighbourhood, measure: VaR | TVaR) -> Rows:
    """The rows for a quantile that lies in an atom.

    VaR is then linear in the mix. So is TVaR, unless scenarios pass the atom as the mix moves: a kernel in the total
    gives their density, and their lines are measured from the atom's own.
    """
    gaps = ranking.totals - near.quantile
    half_width = jnp.minimum(*(jnp.where(is_beside, side, 0).max(initial=0) for side in (gaps, -gaps)))
    unit = jnp.where(half_width > 0, half_width, np.inf)
    kernel = jnp.where(is_beside & (half_width > 0), triangle(gaps / unit), 0) * ranking.probabilities
    # This factor takes out the kernel's second moment, and so the scenarios that merely lie close to the atom.
    flattened = kernel * (9 - 15 * abs(gaps / unit)) / 4
    crossing = flattened / (unit * (1 - measure.level)) if isinstance(measure, TVaR) else 0 * kernel
    on_atom = near.is_at_quantile * ranking.probabilities
    widths = kernel / jnp.maximum(kernel.sum(), 1e-30) + 1000 * on_atom / jnp.maximum(on_atom.sum(), 1e-30)
    return Rows(0 * gaps, widths, 0 * gaps, 0 * gaps, gaps / unit, crossing, _with_next(ranking, near.is_at_quantile))


def _with_next(ranking: Ranking, is_on_atom: Array) -> Array:
    is_tied = (ranking.totals[1:] == ranking.totals[:-1]) & (ranking.probabilities[1:] > 0)
    return jnp.append(is_on_atom[:-1] & is_tied, False).astype(ranking.totals.dtype)


def _scenarios_in_tail(ranking: Ranking, measure: Measure) -> Array:
    in_tail = jnp.where(ranking.cumulative - ranking.probabilities / 2 < tail_share(measure), ranking.probabilities, 0)
    return in_tail.sum() ** 2 / jnp.maximum((in_tail**2).sum(), 1e-30)


def _around_quantile(ranking: Ranking, ties: Ties, smoother: Smoother, measure: VaR | TVaR) -> Window:
    places = _places(ranking, ties)
    near = _neighbourhood(ranking, ties, places, smoother, measure)
    positions = (places.own - near.centre) / near.smoothing
    smooth = _smooth_rows(ranking, places, positions, near.is_in_stretch & (abs(positions) < smoother.side), np.inf)

    top, foot = places.top[near.rank] + smoother.smoothing / 2, places.foot[near.rank] - smoother.smoothing / 2
    is_beside = near.is_in_stretch & ~near.is_at_quantile & (places.own < top) & (places.own > foot)
    rows = replaced_if(near.is_on_atom, lambda: _rows_beside_atom(ranking, is_beside, near, measure), smooth)

    if isinstance(measure, VaR):
        shares = _quantile_shares(ranking, places, near)
        masses = jnp.array([0, 0.5 / near.smoothing, 2 * measure.level - 1, -0.5 / near.smoothing, 0])
    else:
        shares, masses = distortion_shares(ranking, ties, measure), jnp.array([0, measure.level, 0])
    lowest = jnp.where(near.is_on_atom, foot, near.centre - smoother.side * smoother.smoothing)
    reached = ranking.cumulative[-1]
    is_complete = (reached > _CERTAIN) | ((log_odds(reached) <= lowest) & (reached > tail_probability(measure)))
    atom = jnp.where(near.is_on_atom & near.is_at_quantile, ranking.probabilities, 0).sum()
    in_tail = _scenarios_in_tail(ranking, measure) * near.smoothing / smoother.smoothing
    return Window(shares + 0 * measure.level, rows, masses, Diagnostics(in_tail, atom), is_complete)


def _everywhere(ranking: Ranking, ties: Ties, smoother: Smoother) -> Window:
    places = _places(ranking, ties)
    is_atom = _is_atom(ranking, ties, places, smoother.smoothing)
    rows = _smooth_rows(ranking, places, places.own / smoother.smoothing, ~is_atom & (ranking.probabilities > 0), 0.1)

    grid = np.linspace(*GRID)[1:-1].astype(ranking.totals.dtype)
    curvature = jnp.asarray(smoother.curvature)
    ranks = jnp.minimum(jnp.searchsorted(ranking.cumulative, expit(-grid)), is_atom.size - 1)
    masses = smoother.heights(jnp.asarray(grid / smoother.smoothing)) @ jnp.where(is_atom[ranks], 0, curvature)
    bends = abs(curvature) > 1e-6 * abs(curvature).max()
    matters = is_atom & jnp.zeros(is_atom.size, bool).at[ties.first[ranks]].max(bends)[ties.first]
    inner = jnp.where(matters & (ties.above > 0) & (ties.through < _CERTAIN), ranking.probabilities, 0).sum()
    return Window(
        distortion_shares(ranking, ties, smoother.measure),
        rows._replace(shares_atom_with_next=_with_next(ranking, matters)),
        masses,
        Diagnostics(_scenarios_in_tail(ranking, smoother.measure), inner),
        jnp.asarray(True),
    )


def window_of(ranking: Ranking, smoother: Smoother) -> Window:
    """The window of a smoother's measure."""
    if isinstance(smoother.measure, VaR | TVaR):
        return _around_quantile(ranking, ranking.ties(), smoother, smoother.measure)
    return _everywhere(ranking, ranking.ties(), smoother)
