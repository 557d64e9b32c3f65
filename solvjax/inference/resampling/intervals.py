"""Interval rules. Each works on one column of replicates and returns the two ends."""

import numpy as np
from scipy.special import ndtr, ndtri


def order_statistics(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Value number ``(n + 1) level`` in order, interpolated; unlike ``np.quantile``, right with infinities."""
    ordered = np.sort(values)
    place = np.clip((len(values) + 1) * levels - 1, 0, len(values) - 1)
    low, high = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    with np.errstate(invalid="ignore"):
        between = low + (place % 1) * (high - low)
    return np.where(np.isfinite(between), between, np.where(levels < 0.5, low, high))


def share_below(values: np.ndarray, mark: np.ndarray) -> np.ndarray:
    """Share of the rows below ``mark``, with ties halved; never exactly 0 or 1."""
    below = np.sum(values < mark, axis=0) + np.sum(values == mark, axis=0) / 2
    return np.asarray((below + 0.5) / (len(values) + 1))


def position(values: np.ndarray, mark: np.ndarray) -> np.ndarray:
    """``share_below``, continued past the outermost rows by a normal of their mean and standard deviation.

    In a double bootstrap the estimate often lies beyond all of a few inner replicates, and how far
    beyond decides the calibration. NaN if there are no rows to go by.
    """
    if len(values) < 2:
        return np.full(mark.shape, np.nan)
    share = share_below(values, mark)
    with np.errstate(divide="ignore", invalid="ignore"):
        normal = ndtr((mark - values.mean(axis=0)) / values.std(axis=0))
    beyond = np.where(mark > values.max(axis=0), np.fmax(share, normal), np.fmin(share, normal))
    return np.where((mark > values.max(axis=0)) | (mark < values.min(axis=0)), beyond, share)


def corrected_levels(values: np.ndarray, estimate: np.ndarray, levels: np.ndarray, acceleration: float) -> np.ndarray:
    """Efron's BCa levels; without acceleration, those of his bias-corrected percentile interval.

    They are left as they are for an estimate on a bound that replicates reach too. None can fall beyond it, so
    the share below it is no sign of bias.
    """
    if estimate in (values.min(), values.max()):
        return levels
    median_bias = ndtri(share_below(values, estimate))
    shifted = median_bias + ndtri(levels)
    return np.asarray(ndtr(median_bias + shifted / np.maximum(1 - acceleration * shifted, 1e-12)))


def acceleration(jackknife: np.ndarray) -> float:
    """A sixth of the skewness of the influence values; zero when no observation has any influence."""
    influence = jackknife.mean() - jackknife
    spread = np.sum(influence**2)
    return float(np.sum(influence**3) / (6 * spread**1.5)) if spread > 0 else 0.0
