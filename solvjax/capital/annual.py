"""From the size of single claims to a year of them, with a Poisson number of claims."""

from __future__ import annotations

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
    r"""The return level: the claim that is exceeded once in $T$ years on average.

    With $\lambda$ claims a year it is the quantile $F^{-1}(1 - 1 / (\lambda T))$ of one claim.

    Args:
        model: The distribution of one claim.
        years: The return period $T$, or an array of them.
        claims_per_year: The expected number of claims in a year, $\lambda$.

    Returns:
        The return level for each period.

    Raises:
        InputError: If the rate is not positive, or a period holds at most one claim on average.

    Examples:
        >>> import solvjax as sj
        >>> round(float(sj.return_level(sj.Lomax(alpha=2.0, scale=100.0), years=20, claims_per_year=5)), 1)
        900.0
    """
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
    r"""The quantile of a year's compound Poisson total $X_1 + \dots + X_N$, by FFT on one grid.

    It is a quick ``Compound`` with Poisson counts, without that class's check of the discretisation error.

    Args:
        model: The distribution of one claim, or its fit. A fit stands for the claims above its deductible, and the fit
            of a tail keeps the observed claims below its threshold.
        claims_per_year: The mean of $N$, at most 50,000. It may be an array or traced; a traced one gets the grid of
            the largest rate that is supported.
        level: The probability that the total stays at or below the quantile. It may be an array, or traced.

    Returns:
        The quantile, broadcast over the model's parameters, the rate and the level. It is NaN if the grid falls short,
            or if a traced argument is out of range.

    Raises:
        InputError: If the rate or the level is out of range, or the model is a tail without a body.

    Examples:
        >>> import solvjax as sj
        >>> round(float(sj.annual_quantile(sj.Lognormal(0.0, 1.0), claims_per_year=100)))
        247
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
