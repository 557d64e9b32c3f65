"""Two tests of normality. ``scipy.stats`` has both, but importing it takes a third of a command's time."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import ndtr, ndtri

# The polynomials of Royston (1992), "Approximating the Shapiro-Wilk W-test for non-normality", lowest power first.
_OUTER_WEIGHTS = (
    (0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
    (0, 0.221157, -0.147981, -2.07119, 4.434685, -2.706056),
)
_SHORT_MEAN = 0.544, -0.39978, 0.025054, -0.0006714
_SHORT_LOG_STD = 1.3822, -0.77857, 0.062767, -0.0020322
_LONG_MEAN = -1.5861, -0.31082, -0.083751, 0.0038915
_LONG_LOG_STD = -0.4803, -0.082676, 0.0030302


def shapiro_wilk(samples: np.ndarray) -> np.ndarray:
    """The statistic W of each sample of at least four values, along the last axis."""
    size = samples.shape[-1]
    scores = ndtri((np.arange(size) + 0.625) / (size + 0.25))
    count = 2 if size > 5 else 1
    corrections = [polyval(size**-0.5, terms) for terms in _OUTER_WEIGHTS[-count:]]
    outer = scores[-count:] / np.linalg.norm(scores) + corrections
    inner = scores[count:-count] * np.sqrt(1 - 2 * outer @ outer) / np.linalg.norm(scores[count:-count])
    weights = np.concatenate([-outer[::-1], inner, outer])
    centred = np.sort(samples - samples.mean(axis=-1, keepdims=True))
    return (centred @ weights) ** 2 / np.sum(centred**2, axis=-1)


def shapiro_wilk_p_value(statistic: float, size: int) -> float:
    """The probability that a normal sample has a smaller W."""
    if statistic >= 1:
        return 1.0
    misfit = math.log(1 - statistic)
    if size > 11:
        mean, log_deviation = (polyval(math.log(size), terms) for terms in (_LONG_MEAN, _LONG_LOG_STD))
    else:
        misfit = -math.log(max(0.459 * size - 2.273 - misfit, 1e-300))
        mean, log_deviation = (polyval(size, terms) for terms in (_SHORT_MEAN, _SHORT_LOG_STD))
    return float(ndtr((mean - misfit) / math.exp(log_deviation)))


def kolmogorov_smirnov(samples: np.ndarray) -> np.ndarray:
    """The greatest distance of each sample's distribution from the standard normal, along the last axis."""
    size = samples.shape[-1]
    return np.abs(ndtr(np.sort(samples)) - (np.arange(size) + 0.5) / size).max(axis=-1) + 0.5 / size


def kolmogorov_smirnov_p_value(distance: float, size: int) -> float:
    """The exact probability of a greater distance, within about 1e-13, as an entry of a power of Durbin's matrix."""
    middle = int(size * distance)
    spare = middle + 1 - size * distance
    places = np.arange(2 * middle + 1)
    jumps = places[:, None] - places + 1
    matrix = (jumps >= 0).astype(float)
    matrix[:, 0] -= spare ** (places + 1)
    matrix[-1] -= spare ** (places[::-1] + 1)
    matrix[-1, 0] += max(2 * spare - 1, 0) ** len(places)
    matrix /= np.cumprod(np.append(1.0, places + 1))[np.maximum(jumps, 0)]
    # Sharing the factor size! / size^size among the powers keeps them from overflowing.
    matrix *= math.exp(math.lgamma(size + 1) / size) / size
    return float(np.clip(1 - np.linalg.matrix_power(matrix, size)[middle, middle], 0, 1))
