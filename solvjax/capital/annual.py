"""From the size of single claims to a year of them, with a Poisson number of claims."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import is_traced, positive, probability
from solvjax.core.errors import InputError
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.fit import Fit
from solvjax.fitting.tail import Tail
from solvjax.models.spliced import whole_claims
from solvjax.runtime.compiling import Kernel

MOST_CLAIMS = 50_000


def return_level(model: Distribution, years: npt.ArrayLike, claims_per_year: float = 1.0) -> Array:
    """The claim that is exceeded once in so many years on average."""
    positive(claims_per_year, "claims_per_year")
    if np.any(np.multiply(years, claims_per_year) <= 1):
        raise InputError(f"{years!s} years hold at most one claim, so they have no return level. Take a longer period.")
    return model.quantile(1 - 1 / np.multiply(years, claims_per_year))


def _compound_quantile(model: Distribution, rate: float, level: float) -> Array:
    cells = 2 ** math.ceil(math.log2(max(4096, 16 * rate)))

    @jax.custom_batching.sequential_vmap  # one grid at a time, however many replicates there are
    def solve(model: Distribution) -> Array:
        # A claim above the cap is rarer than the level, and mean * cap bounds the variance of the rest.
        cap = model.inverse_survival(jnp.asarray(min(0.5, (1 - level) / (2 * rate))))
        mean = rate * model.limited_mean(cap)
        step = (1.25 * mean + 3 * cap + 4 * jnp.sqrt(mean * cap)) / cells
        # Each claim is shared between its two nearest grid points, which keeps the mean.
        limited = model.limited_mean(step * jnp.arange(cells + 1))
        masses = -jnp.diff(jnp.diff(limited) / step, prepend=1.0)
        tilt = jnp.exp(-16 * jnp.arange(cells) / cells)
        total = jnp.cumsum(jnp.fft.irfft(jnp.exp(rate * (jnp.fft.rfft(masses * tilt) - 1))) / tilt)
        place = jnp.argmax(total >= level)
        share = (level - total[place - 1]) / (total[place] - total[place - 1])
        sound = (total[place] >= level) & (rate * limited[0] > -1e-6 * mean)
        if isinstance(model, Tail):
            sound &= model.mass_above == 1
        return jnp.where(sound, jnp.where(place > 0, step * (place - 0.5 + share), 0), jnp.nan)

    return solve(model)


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
