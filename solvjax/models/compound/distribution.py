"""A year's total as a distribution."""

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array, lax

from solvjax.core.checks import is_traced, probability, whole
from solvjax.core.errors import InputError, UndefinedError
from solvjax.core.record import static
from solvjax.core.text import percent
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate
from solvjax.fitting.distributions.tail import Tail
from solvjax.models.compound.grid import Grid, Outline, Source, Sources, added, cells_for, chance_of_any, expected_above
from solvjax.models.counts import Frequency
from solvjax.models.spliced import reported_claims
from solvjax.models.treaties import Share

LEAST_CHANCE = 1e-7
"""The transform's rounding errors hide smaller probabilities."""
_MOST_ERROR = 2e-3
_RUNGS = 16
_USUAL_CELLS, _MOST_CELLS = 8192, 2**22


def _cells_for(sources: Sources) -> int:
    """The usual number of cells, or more for so many claims that a cell would be as wide as one of them."""
    rate = added(source.frequency.rate for source in sources)
    return _USUAL_CELLS if is_traced(rate) else min(cells_for(16 * float(np.max(rate)), _USUAL_CELLS), _MOST_CELLS)


def stands_for_whole_claims(claim: Distribution) -> bool | Array:
    """False for a bare tail, which under ``jit`` cannot be refused."""
    if isinstance(claim, Share):
        return stands_for_whole_claims(claim.claim)
    return claim.mass_above == 1 if isinstance(claim, Tail) else True


class AnnualTotal(Distribution):
    """The aggregate loss of some independent ``sources`` of claims, by the fast Fourier transform."""

    is_positive = True

    @property
    def sources(self) -> Sources:
        """The frequency and the claim of each."""
        raise NotImplementedError

    @property
    def cell_count(self) -> int:
        """The length of its grids."""
        return int(vars(self)["cells"])

    def _outline(self, chance: Real = 0.5) -> Outline:
        return Outline.of(self.sources, chance, jnp.log(2 / chance))

    def _grid(self, top: Array, outline: Outline) -> Grid:
        grid = Grid.up_to(top, self.sources, outline, self.cell_count)
        is_whole = functools.reduce(operator.and_, (stands_for_whole_claims(claim) for _, claim in self.sources))
        return grid._replace(cdf=jnp.where(is_whole, grid.cdf, jnp.nan))

    def _on_ladder(self, read: Callable[[Grid], Array], highest: Array, like: Array) -> Array:
        """What the finest grid reads that gives a number, of a series that reaches down from ``highest``."""
        outline = self._outline(jnp.minimum(0.5, chance_of_any(self.sources) / 2))
        lowest = jnp.minimum(jnp.maximum(outline.top / 256, 1e-30), highest)
        # Where many claims put a floor under the total, the finest grids are those that end just above the bulk.
        floor = jnp.minimum(outline.bulk_mean, lowest * 128) * outline.has_floor
        widths = jnp.geomspace(jnp.maximum(highest - floor, lowest), lowest / 4, _RUNGS)

        def descend(known: Array, top: Array) -> tuple[Array, None]:
            found = read(self._grid(top, outline))
            return jnp.where(jnp.isnan(found), known, found), None

        return lax.scan(descend, jnp.full(like.shape, jnp.nan, float), lax.stop_gradient(floor + widths))[0]

    def _at_amounts(self, read: Callable[[Grid, Array], Array], x: Array) -> Array:
        """A grid's function at finite amounts."""
        highest = x.max(initial=0)
        if x.size == 1:
            return read(self._grid(highest, self._outline()), x)
        return self._on_ladder(lambda grid: jnp.where(x <= grid.end, read(grid, x), jnp.nan), highest, x)

    @method
    def log_density(self, x: Array) -> Array:
        return jnp.where((x < 0) | (x == jnp.inf), -jnp.inf, jnp.log(self._at_amounts(Grid.density, _finite(x))))

    @method
    def log_survival(self, x: Array) -> Array:
        amounts = _finite(x)
        chance = jnp.where(x > 0, self._at_amounts(Grid.survival, amounts), chance_of_any(self.sources))
        by_one_claim = expected_above(self.sources, amounts)
        chance = jnp.where(chance < LEAST_CHANCE / 1000, by_one_claim, chance)
        return jnp.where(x < 0, 0, jnp.where(x == jnp.inf, -jnp.inf, jnp.log(chance)))

    @method
    def limited_mean(self, x: Array) -> Array:
        return jnp.where(x == jnp.inf, self.mean(), self._at_amounts(Grid.limited_mean, _finite(x)))

    @method
    def mean(self) -> Array:
        return added(frequency.rate * claim.limited_mean(jnp.inf) for frequency, claim in self.sources)

    @method
    def checked_inverse(self, chance: Array) -> Array:
        """The total that is exceeded with one probability, and the share by which half as many cells move it.

        If the total is never near zero, that is a share of its distance from the mean.
        """
        outline = self._outline(chance)
        coarse = lax.stop_gradient(self.replace_unchecked(cells=self.cell_count // 2))

        def narrow(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            grid = coarse._grid(state[0], outline)
            rough = grid.quantile(1 - lax.stop_gradient(chance))
            return rough + (rough - grid.start) / 4 + 8 * grid.step, rough

        top, rough = lax.fori_loop(0, 3, narrow, (outline.top, outline.top))
        found = self._grid(top, outline).quantile(1 - chance)
        is_zero = chance >= chance_of_any(self.sources)
        # Where many claims make the total all but certain, what matters is its distance from their mean.
        spread = jnp.maximum(jnp.abs(found - outline.bulk_mean), jnp.sqrt(outline.bulk_variance))
        error = lax.stop_gradient(jnp.abs(rough - found) / jnp.where(outline.has_floor, spread, found))
        return jnp.where(is_zero, 0, jnp.stack([found, error]))

    @method
    def inverse_survival(self, chance: Array) -> Array:
        """The total that is exceeded with this probability. For one probability, it is NaN if its check fails."""
        within = jnp.clip(chance, LEAST_CHANCE, 1 - LEAST_CHANCE)
        if chance.size == 1:
            found, error = self.checked_inverse(within.reshape(()))
            total = jnp.where(error <= _MOST_ERROR, found, jnp.nan).reshape(chance.shape)
        else:
            highest = self._outline(within.min(initial=0.5)).top
            total = self._on_ladder(lambda grid: grid.quantile(1 - within), highest, chance)
            total = jnp.where(within >= chance_of_any(self.sources), 0, total)
        of_years = jnp.stack([jnp.minimum(chance, LEAST_CHANCE), jnp.full_like(chance, LEAST_CHANCE)])
        largest = (claim.inverse_survival(jnp.minimum(of_years / number.rate, 0.5)) for number, claim in self.sources)
        beyond, at_edge = functools.reduce(jnp.maximum, largest)
        return jnp.where(chance < 1, total + jnp.where(chance < LEAST_CHANCE, beyond - at_edge, 0), 0)

    def quantile(self, level: npt.ArrayLike) -> Array:
        """The total that is exceeded with probability ``1 - level``.

        A single quantile is worked out again on half as many cells. If that moves it by over 0.2%, this raises
        ``UndefinedError``, or under ``jit`` gives NaN.
        """
        found = super().quantile(level)
        if not is_traced(found) and np.isnan(found).any():
            raise UndefinedError(
                f"The quantile is not within {percent(_MOST_ERROR)} on {self.cell_count:,} cells. Give more `cells`."
            )
        return found

    def quantile_error(self, level: float) -> Array:
        """The share by which half as many cells move the quantile, which is more than its error as a rule."""
        probability(level, "level")
        return self.checked_inverse(max(1 - level, LEAST_CHANCE))[1]

    @property
    def tail_index(self) -> Real:
        return functools.reduce(jnp.minimum, (claim.tail_index for _, claim in self.sources))


class Compound(AnnualTotal):
    """The total of a ``frequency`` of independent claims. The ``claim`` is a distribution or a fit.

    It is worked out by Fourier transform on a grid of so many ``cells``, which is fitted around whatever is asked for.
    The default grows with a rate above 16,384, unless that is traced.
    An array of amounts or levels shares 16 such grids. Beyond a probability of 1e-7, the total is taken to grow as the
    largest claim does. Everything can be differentiated twice in the parameters and in a treaty's terms.

    >>> import solvjax as sj
    >>> round(float(Compound(sj.Poisson(100), sj.Lognormal(0, 2)).quantile(0.999)))
    5853
    """

    frequency: Frequency = covariate()
    claim: Distribution = covariate()
    cells: int = static(default=_USUAL_CELLS)

    def __post_init__(self) -> None:
        if not isinstance(self.frequency, Frequency):
            raise InputError("The frequency must be a Poisson or a NegativeBinomial, as in Poisson(rate=197).")
        if whole(self.cells, "cells", 256, _MOST_CELLS) % 16:
            raise InputError(f"cells is {self.cells:,}, but must be a multiple of 16. A power of two is quickest.")
        vars(self)["claim"] = reported_claims(self.claim)
        if self.cells == _USUAL_CELLS:
            vars(self)["cells"] = _cells_for(self.sources)

    @property
    def sources(self) -> Sources:
        return [Source(self.frequency, self.claim)]


class CompoundSum(AnnualTotal):
    """The sum of independent compound totals, such as those of the single claims and of the events."""

    parts: tuple[Compound, ...] = covariate()
    cells: int = static(default=_USUAL_CELLS)

    @property
    def sources(self) -> Sources:
        return [source for part in self.parts for source in part.sources]


def total_of(sources: Sources, cells: int | None = None) -> AnnualTotal:
    """The distribution of the total of sources that are known to be valid."""
    cells = cells or _cells_for(sources)
    parts = tuple(Compound.unchecked(frequency=frequency, claim=claim, cells=cells) for frequency, claim in sources)
    return parts[0] if len(parts) == 1 else CompoundSum.unchecked(parts=parts, cells=cells)


def _finite(x: Array) -> Array:
    return jnp.where(jnp.isinf(x), 0, x)
