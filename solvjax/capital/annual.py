"""From the size of single claims to a year of them, with a Poisson number of claims."""

from functools import partial

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import is_traced, positive, probability
from solvjax.core.errors import InputError
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import for_each
from solvjax.fitting.fit import Fit
from solvjax.models.compound.grid import Grid, Outline, Source, cells_for
from solvjax.models.compound.total import stands_for_whole_claims
from solvjax.models.counts import Poisson
from solvjax.models.spliced import reported_claims
from solvjax.numerics.arrays import library_of
from solvjax.runtime import batches
from solvjax.runtime.compiling import Kernel, as_float

MOST_CLAIMS = 50_000
_CELLS_IN_CACHE = 2**15


def return_level(model: Distribution, years: npt.ArrayLike, claims_per_year: float = 1.0) -> Array:
    """The claim that is exceeded once in so many years on average."""
    positive(claims_per_year, "claims_per_year")
    claims = library_of(years, claims_per_year).multiply(years, claims_per_year)
    if not is_traced(claims) and np.any(claims <= 1):
        raise InputError(f"{years!s} years hold at most one claim, so they have no return level. Take a longer period.")
    return model.quantile(1 - 1 / claims)


def _compound_quantile(claim: Distribution, rate: Array, level: Array, cells: int) -> Array:
    def solve(claim: Distribution, frequency: Poisson, level: Array, outline: Outline) -> Array:
        return Grid.up_to(outline.top, [Source(frequency, claim)], outline, cells).quantile(level)

    frequency = Poisson.unchecked(rate=rate)
    outline = Outline.of([Source(frequency, claim)], 1 - level, 2)
    quantile = batches.in_turn(solve, max(1, _CELLS_IN_CACHE // cells))(claim, frequency, level, outline)
    quantile = jnp.where(rate * claim.survival(0.0) <= -jnp.log(level), 0, quantile)
    is_valid = (rate > 0) & (rate <= MOST_CLAIMS) & (level > 0) & (level < 1) & stands_for_whole_claims(claim)
    return jnp.where(is_valid, quantile, jnp.nan)


def _of_each(claim: Distribution, rate: Array, level: Array, cells: int) -> Array:
    return for_each(
        lambda one, *own: jnp.vectorize(partial(_compound_quantile, one, cells=cells))(*own), claim, rate, level
    )


_annual_quantile = Kernel(_of_each, "cells")


def annual_quantile(model: Distribution | Fit, claims_per_year: Real, level: Real = 0.995) -> Array:
    """The quantile of a year's total, on one grid: a quick ``Compound`` of Poisson counts, without its check.

    A fit stands for the claims that pass its deductible, and a tail's fit keeps the observed claims below its
    threshold. The result is NaN if the grid falls short. The rate and the level may be arrays, or traced; a traced
    rate gets the grid of the largest that is supported.
    """
    positive(claims_per_year, "claims_per_year")
    probability(level, "level")
    most = MOST_CLAIMS if is_traced(claims_per_year) else np.max(claims_per_year)
    if most > MOST_CLAIMS:
        raise InputError(
            f"claims_per_year is {most:,}, but at most {MOST_CLAIMS:,} are supported. Model the large claims apart."
        )
    return _annual_quantile(
        reported_claims(model), as_float(claims_per_year), as_float(level), cells_for(4 * most, 2048)
    )
