"""Whether a series depends on its past, and how long a block of it must be to carry that."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import special

from solvjax.fitting.distributions.distribution import Distribution

_LAGS = 10


def _autocovariances(series: np.ndarray, lags: int) -> np.ndarray:
    """At lags 0 to ``lags``."""
    centred = series - series.mean()
    return np.array([centred[lag:] @ centred[: len(centred) - lag] for lag in range(lags + 1)]) / len(centred)


def block_length_for_mean(series: np.ndarray) -> float:
    """The mean length of the stationary bootstrap's blocks that best gives the variance of a series' mean.

    The rule is Politis and White's (2004), as corrected by Patton, Politis and White (2009).
    """
    size = len(series)
    run = max(5, int(math.log10(size)))
    most_lags = min(math.ceil(math.sqrt(size)) + run, size - 1)
    covariances = _autocovariances(series, most_lags)
    if not covariances[0] > 0:
        return 1.0
    is_slight = np.abs(covariances / covariances[0]) < 2 * math.sqrt(math.log10(size) / size)
    quiet_from = next((lag for lag in range(most_lags + 1 - run) if is_slight[lag : lag + run].all()), most_lags)
    width = min(2 * max(quiet_from, 1), most_lags)
    lags = np.arange(1, width + 1)
    windowed = 2 * np.minimum(1, 2 * (1 - lags / width)) * covariances[lags]
    length = (size * ((lags @ windowed) / (covariances[0] + windowed.sum())) ** 2) ** (1 / 3)
    return float(min(length, math.ceil(min(3 * math.sqrt(size), size / 3))))


def automatic_block_length(data: np.ndarray) -> float:
    """The longest length that any column or its squared deviations call for. Returns depend only through those."""
    columns = np.reshape(data, (len(data), -1)).T
    return max(1.0, *(block_length_for_mean(each) for own in columns for each in (own, (own - own.mean()) ** 2)))


class ClusteringTest(NamedTuple):
    """Ljung and Box's test on the ranks of the returns' sizes, which heavy tails do not disturb."""

    statistic: float
    lags: int
    p_value: float


def clustering_test(returns: np.ndarray) -> ClusteringTest:
    """A test of whether large moves follow each other."""
    size = len(returns)
    _, places, counts = np.unique(np.abs(returns - np.median(returns)), return_inverse=True, return_counts=True)
    lags = min(_LAGS, size // 5)
    covariances = _autocovariances((np.cumsum(counts) - counts / 2)[places], lags)
    correlations = covariances[1:] / (covariances[0] or 1)
    statistic = float(size * (size + 2) * np.sum(correlations**2 / (size - np.arange(1, lags + 1))))
    return ClusteringTest(statistic, lags, float(special.chdtrc(lags, statistic)))


def order_dependence(model: Distribution, data: np.ndarray) -> str | None:
    """How a user's density depends on the order of the data: on each one's ``place``, on its ``neighbours``, or not."""
    parts = [part for part in getattr(model, "models", [model]) if not type(part).__module__.startswith("solvjax.")]
    shift = max(1, len(data) // 3)
    found = None
    for part in parts if data.ndim == 1 else ():
        own, rolled = (np.asarray(part.log_density(jnp.asarray(np.roll(data, by)))) for by in (0, shift))
        if own.shape != data.shape:
            found = found or (None if np.allclose(own.sum(), rolled.sum(), rtol=1e-9) else "neighbours")
            continue
        # Rolling the data moves every place, but changes only the neighbours at two seams.
        differs = ~np.isclose(np.roll(own, shift), rolled, rtol=1e-9, atol=1e-9, equal_nan=True)
        grows = differs[shift - max(1, shift // 10) : shift].all() and differs[-max(1, shift // 10) :].all()
        found = "place" if grows or found == "place" else "neighbours" if differs.any() else found
    return found
