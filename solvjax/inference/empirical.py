"""The sample quantile, with an interval that assumes no distribution."""

import numpy as np
from scipy import special


def quantile_interval(data: np.ndarray, level: float, confidence: float) -> tuple[float, float]:
    """Two order statistics that enclose the quantile with at least this confidence.

    Each end misses with at most half of the remaining probability. An end is infinite when even the
    sample's extreme does not achieve that.
    """
    size = len(data)
    miss = (1 - confidence) / 2
    reach = 10 * np.sqrt(size * level * (1 - level)) + 30
    counts = np.arange(max(0, int(size * level - reach)), min(size, int(size * level + reach)) + 1)
    at_most = special.bdtr(counts, size, level)  # that at most so many observations lie below the quantile
    low, high = counts[at_most <= miss], counts[at_most >= 1 - miss][0]
    ordered = np.sort(data)
    return float(ordered[low[-1]]) if low.size else -np.inf, float(ordered[high]) if high < size else np.inf


def size_for_upper_end(level: float, confidence: float) -> int:
    """The smallest sample for which ``quantile_interval`` has a finite upper end."""
    return int(np.ceil(np.log((1 - confidence) / 2) / np.log(level)))
