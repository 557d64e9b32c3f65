"""The blended fit with a sort, prefix sums and Newton's method at every split, vectorised over samples."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri


def quantiles(logs, longest_tail):
    """The fitted 99.5% quantile for each row of ascending log-losses."""
    count, size = logs.shape
    origin, rows = logs[:, 0], np.arange(count)
    logs = logs - origin[:, None]
    body = np.arange(max(10, size - longest_tail), size - 9)
    tail, first, second = size - body, np.cumsum(logs, 1), np.cumsum(logs**2, 1)
    mean, square = first[:, body - 1] / body, second[:, body - 1] / body
    steps = logs[:, 1:] > logs[:, :-1]
    distinct = np.cumsum(steps, 1)
    allowed = steps[:, body - 1] & (distinct[:, body - 1] >= 10) & (distinct[:, -1:] - distinct[:, body - 1] >= 9)
    cut = np.array([logs[:, body - 1], logs[:, body]])
    gap, moment = cut - mean, square - 2 * cut * mean + cut**2
    z = ndtri(body / size)
    with np.errstate(all="ignore"):
        for step in range(4):
            root = np.sqrt((gap * z) ** 2 + 4 * moment)
            precision, log_survival = (gap * z + root) / (2 * moment), log_ndtr(-z)
            if step < 3:
                hazard = np.exp(-(z**2) / 2 - log_survival) / np.sqrt(2 * np.pi)
                curvature = 1 - gap**2 * precision / root + tail / body * hazard * (hazard - z)
                z = z + (gap * precision - z - tail / body * hazard) / curvature
        alpha = tail / (first[:, -1:] - first[:, body - 1] - tail * cut)
        value = body * (np.log(precision / np.sqrt(2 * np.pi)) - (1 + z**2 - gap * precision * z) / 2)
        value = np.where(allowed, value + tail * (np.log(alpha) - 1 + log_survival), -np.inf)
    end, split = np.divmod(np.hstack(value).argmax(1), len(body))
    cut, z, precision, alpha = (part[end, rows, split] for part in (cut, z, precision, alpha))
    excess = np.where(ndtr(-z) > 0.005, np.log(ndtr(-z) / 0.005) / alpha, (ndtri(0.995) - z) / precision)
    return np.exp(origin + cut + excess)


def study(seed, replicates):
    """Samples of 1,000 at the paper's parameters, with a tail of at most 5%."""
    rng, edge, results = np.random.default_rng(seed), ndtri(0.985), []
    for _ in range(replicates // 100):
        z = np.sort(rng.standard_normal((100, 1000)))
        over = z > edge
        z[over] = edge + (np.log(0.015) - log_ndtr(-z[over])) / (3.9 * 0.4)
        results.append(quantiles(5 + 0.4 * z, 50))
    return np.concatenate(results)


def resample(losses, seed, replicates, fit=quantiles):
    """Resamples of the losses, with every split searched."""
    rng, logs = np.random.default_rng(seed), np.log(losses)
    return [fit(np.sort(rng.choice(logs, (4, len(logs)))), len(logs)) for _ in range(replicates // 4)]
