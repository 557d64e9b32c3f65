"""From the size of single claims to a year of them, with a Poisson number of claims."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import positive, probability
from solvjax.core.errors import InputError
from solvjax.core.types import PyTree
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.fit import Fit
from solvjax.models.compound.distribution import stands_for_whole_claims
from solvjax.models.compound.grid import Grid, Outline, cells_for
from solvjax.models.counts import Poisson
from solvjax.models.spliced import reported_claims
from solvjax.runtime import devices
from solvjax.runtime.compiling import Kernel

MOST_CLAIMS = 50_000
_CELLS_IN_CACHE = 2**15


def return_level(model: Distribution, years: npt.ArrayLike, claims_per_year: float = 1.0) -> Array:
    """The claim that is exceeded once in so many years on average."""
    positive(claims_per_year, "claims_per_year")
    if np.any(np.multiply(years, claims_per_year) <= 1):
        raise InputError(f"{years!s} years hold at most one claim, so they have no return level. Take a longer period.")
    return model.quantile(1 - 1 / np.multiply(years, claims_per_year))


def _in_turn(function: Callable[..., Array], batch: int) -> Callable[..., Array]:
    """The function, which under ``vmap`` takes only ``batch`` cases at a time, however many there are."""
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def _(size: int, is_batched: PyTree, *arguments: PyTree) -> tuple[Array, bool]:
        leaves, structure = jax.tree.flatten(arguments)
        flags = jax.tree.leaves(is_batched)

        def of_case(case: Array) -> Array:
            own = [leaf[case] if flag else leaf for leaf, flag in zip(leaves, flags, strict=True)]
            return function(*jax.tree.unflatten(structure, own))

        return jax.lax.map(of_case, jnp.arange(size), batch_size=min(batch, size)), True

    return wrapped


def _compound_quantile(claim: Distribution, rate: float, level: float) -> Array:
    frequency = Poisson.unchecked(rate=rate)
    cells = cells_for(4 * rate, 2048)

    def solve(claim: Distribution, outline: Outline) -> Array:
        return Grid.up_to(outline.top, frequency, claim, outline, cells).quantile(level)

    batched = _in_turn(solve, max(1, _CELLS_IN_CACHE // cells)) if devices.on_cpu() else solve
    quantile = batched(claim, Outline.of(frequency, claim, 1 - level, 2))
    quantile = jnp.where(rate * claim.survival(0.0) <= -math.log(level), 0, quantile)
    return jnp.where(stands_for_whole_claims(claim), quantile, jnp.nan)


_annual_quantile = Kernel(_compound_quantile, "rate", "level")


def annual_quantile(model: Distribution | Fit, claims_per_year: float, level: float = 0.995) -> Array:
    """The quantile of a year's total, on one grid: a quick ``Compound`` of Poisson counts, without its check.

    A fit stands for the claims that pass its deductible, and a tail's fit keeps the observed claims below its
    threshold. The result is NaN if the grid falls short.
    """
    positive(claims_per_year, "claims_per_year")
    probability(level, "level")
    if claims_per_year > MOST_CLAIMS:
        raise InputError(
            f"claims_per_year is {claims_per_year:,}, but at most {MOST_CLAIMS:,} are supported. Model the large "
            "claims apart."
        )
    return _annual_quantile(reported_claims(model), float(claims_per_year), float(level))
