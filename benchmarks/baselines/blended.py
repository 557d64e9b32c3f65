"""The blended fit from running sums, with Newton's method at the most promising splits, batched over samples."""

import numpy as np
from scipy.special import log_ndtr, ndtri

LEADERS = 8


def newton(z, hazard, gap, moment, ratio):
    """At ``z``, the cut's deviate: the best 1/sigma, and the score and curvature for each point of the body."""
    root = np.sqrt((gap * z) ** 2 + 4 * moment)
    precision = (gap * z + root) / (2 * moment)
    return (
        precision,
        gap * precision - z - ratio * hazard,
        1 - gap**2 * precision / root + ratio * hazard * (hazard - z),
    )


def quantiles(logs, counts, below, size, longest_tail):
    """The fitted 99.5% quantile for each row of counts of ascending logs. ``below`` holds the others' three sums."""
    body, first, second = (np.cumsum(counts * logs**power, 1) + below[power] for power in range(3))
    distinct = np.cumsum(counts > 0, 1) + below[0]
    room = (distinct >= 10) & (distinct[:, -1:] - distinct >= 10) & (size - body <= longest_tail)
    allowed = np.hstack([room & (counts > 0), room & (np.roll(counts, -1, 1) > 0)])
    cut = np.hstack([logs, np.roll(logs, -1, 1)])
    shares = np.clip(np.arange(size + 1), 0.5, size - 0.5) / size
    table = np.array(
        [-ndtri(shares), np.exp(-(ndtri(shares) ** 2) / 2) / (np.sqrt(2 * np.pi) * shares), np.log(shares)]
    )
    sums = body, first / body, second / body - (first / body) ** 2, first[:, -1:] - first
    body, mean, variance, tail_total, z, hazard, log_survival = (
        np.tile(part, 2) for part in (*sums, *table[:, (size - body).astype(int)])
    )
    tail, gap = size - body, cut - mean
    fixed = [body, tail, cut, gap, variance + gap**2, tail / (tail_total - tail * cut), allowed]
    for step in range(3):
        body, tail, cut, gap, moment, alpha, allowed = fixed
        precision, score, curvature = newton(z, hazard, gap, moment, tail / body)
        value = body * (
            np.log(precision) - (1 + np.log(2 * np.pi) + z * (z - gap * precision) - score**2 / curvature) / 2
        )
        value = np.where(allowed, value + tail * (np.log(alpha) - 1 + log_survival), -np.inf)
        kept = np.argpartition(-value, LEADERS)[:, :LEADERS] if step == 0 else np.arange(LEADERS)[None]
        kept = value.argmax(1)[:, None] if step == 2 else kept
        z, precision, *fixed = (
            np.take_along_axis(part, kept, 1) for part in (z + score / curvature, precision, *fixed)
        )
        log_survival = log_ndtr(-z)
        hazard = np.exp(-(z**2) / 2 - log_survival) / np.sqrt(2 * np.pi)
    cumulative_hazard = log_survival - np.log(0.005)
    return np.exp(
        fixed[2] + np.where(cumulative_hazard > 0, cumulative_hazard / fixed[5], (ndtri(0.995) - z) / precision)
    ).ravel()


@np.errstate(all="ignore")
def study(seed, replicates):
    """Samples of 1,000 at the paper's parameters, with a tail of at most 5%."""
    rng, edge, results = np.random.default_rng(seed), ndtri(0.985), []
    for _ in range(replicates // 100):
        z = rng.standard_normal((100, 1000))
        z.partition(949)
        rest, top = z[:, :949], np.sort(z[:, 949:])
        over = top > edge
        top[over] = edge + (np.log(0.015) - log_ndtr(-top[over])) / (3.9 * 0.4)
        below = 949, 0.4 * rest.sum(1)[:, None], 0.16 * np.einsum("ij,ij->i", rest, rest)[:, None]
        results.append(np.exp(5) * quantiles(0.4 * top, np.ones_like(top), below, 1000, 50))
    return np.concatenate(results)


@np.errstate(all="ignore")
def resample(losses, seed, replicates):
    """Resamples of the losses, as counts, with every split searched."""
    rng, size, results = np.random.default_rng(seed), len(losses), []
    values, places = np.unique(losses, return_inverse=True)
    logs = np.tile(np.log(values / values[0]), (4, 1))
    for _ in range(replicates // 4):
        counts = np.array([np.bincount(rng.choice(places, size), minlength=len(values)) for _ in logs], float)
        results.append(values[0] * quantiles(logs, counts, (0, 0, 0), size, size))
    return np.concatenate(results)
