"""From the size of single claims to a year of them, with a Poisson number of claims."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import is_traced, positive, probability
from solvjax.core.errors import InputError
from solvjax.core.types import PyTree
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.fit import Fit
from solvjax.fitting.tail import Tail
from solvjax.models.empirical import Empirical
from solvjax.models.spliced import Spliced, whole_claims
from solvjax.numerics.arrays import materialise
from solvjax.numerics.special import cosine_and_sine
from solvjax.runtime.compiling import Kernel

MOST_CLAIMS = 50_000
_TILT = 16
_CELLS_AT_ONCE = 2**15


def return_level(model: Distribution, years: npt.ArrayLike, claims_per_year: float = 1.0) -> Array:
    """The claim that is exceeded once in so many years on average."""
    positive(claims_per_year, "claims_per_year")
    if np.any(np.multiply(years, claims_per_year) <= 1):
        raise InputError(f"{years!s} years hold at most one claim, so they have no return level. Take a longer period.")
    return model.quantile(1 - 1 / np.multiply(years, claims_per_year))


def _grid_masses(model: Distribution, step: Array, cells: int) -> Array:
    """The chance of each multiple of ``step``. A claim is shared between its two nearest, which keeps the mean."""
    if isinstance(model, Spliced) and isinstance(model.body, Empirical):
        # Sharing out the observed claims takes less time than looking each point of the grid up among them.
        in_body = jnp.asarray(model.body.values) <= model.tail.threshold
        places = jnp.where(in_body, jnp.clip(jnp.where(in_body, model.body.values, 0) / step, 0, cells), cells)
        lower = places.astype(jnp.int32)
        lower, upper_share = materialise((lower, places - lower))
        claims, passed_up = (
            jnp.zeros(cells + 1).at[lower].add(part, mode="promise_in_bounds")[:-1] for part in (1.0, upper_share)
        )
        body = (claims - jnp.diff(passed_up, prepend=0.0)) / jnp.maximum(in_body.sum(), 1)
        mass = model.tail.mass_above
        return (1 - mass) * materialise(body) + mass * _grid_masses(model.tail.above, step, cells)
    limited = materialise(model.limited_mean(step * np.arange(cells + 1.0)))
    return materialise(-jnp.diff(jnp.diff(limited) / step, prepend=1.0))


def _total_cdf(masses: Array, rate: float) -> Array:
    """The chance that a year's total is at most each point of the grid."""
    cells = masses.size
    tilt = np.exp(-_TILT * np.arange(cells) / cells)
    exponent = rate * (jnp.fft.rfft(masses * tilt) - 1)
    cosine, sine = cosine_and_sine(exponent.imag)
    size = materialise(jnp.exp(jnp.maximum(exponent.real, -80)))
    # A running total is a product in the transform. It is near 1 beyond the grid, from where it wraps round.
    accumulate = -1 / np.expm1(-(_TILT + 2j * np.pi * np.arange(cells // 2 + 1)) / cells)
    running = jnp.fft.irfft(jax.lax.complex(size * cosine, size * sine) * accumulate)
    return materialise(running * (1 / tilt) - 1 / math.expm1(_TILT))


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


def _compound_quantile(model: Distribution, rate: float, level: float) -> Array:
    cells = 2 ** math.ceil(math.log2(max(4096, 16 * rate)))
    # A claim above the cap is rarer than the level, and mean * cap bounds the variance of the rest.
    cap = model.inverse_survival(jnp.asarray(min(0.5, (1 - level) / (2 * rate))))
    below_zero, mean = rate * model.limited_mean(jnp.stack([0 * cap, cap]))
    step = (1.25 * mean + 3 * cap + 4 * jnp.sqrt(mean * cap)) / cells

    def solve(model: Distribution, step: Array) -> Array:
        total = _total_cdf(_grid_masses(model, step, cells), rate)
        place = jnp.where(total >= level, jnp.arange(cells, dtype=jnp.int32), cells - 1).min()
        share = (level - total[place - 1]) / (total[place] - total[place - 1])
        return jnp.where(total[place] >= level, jnp.where(place > 0, step * (place - 0.5 + share), 0), jnp.nan)

    sound = below_zero > -1e-6 * mean
    if isinstance(model, Tail):
        sound &= model.mass_above == 1
    return jnp.where(sound, _in_turn(solve, max(1, _CELLS_AT_ONCE // cells))(model, step), jnp.nan)


_annual_quantile = Kernel(_compound_quantile, "rate", "level")


def annual_quantile(model: Distribution | Fit, claims_per_year: float, level: float = 0.995) -> Array:
    """The quantile of a year's total, by a Fourier transform of the claim's distribution on a grid.

    A fit stands for the claims that pass its deductible, and a tail's fit keeps the observed claims below its
    threshold. An exponential tilt keeps a heavy tail from wrapping round. The result is NaN if the grid falls short.
    """
    positive(claims_per_year, "claims_per_year")
    probability(level, "level")
    if claims_per_year > MOST_CLAIMS:
        raise InputError(
            f"claims_per_year is {claims_per_year:,}, but at most {MOST_CLAIMS:,} are supported. Model the large "
            "claims apart."
        )
    if not isinstance(model, Distribution | Fit) or (claim := whole_claims(model)).describes != "losses":
        raise InputError("A year's total needs the distribution of one claim, such as Lognormal(0, 1), or its fit.")
    if isinstance(model, Fit):
        claim = model.estimator.reported(claim)
    quantile = _annual_quantile(claim, float(claims_per_year), float(level))
    if not is_traced(quantile) and np.isnan(quantile) and claim.cdf(0.0) > 0:
        raise InputError("This model has claims below zero, which a year's total cannot take. Use a positive one.")
    return quantile
