"""The USP criterion minimised by L-BFGS-B."""

import numpy as np
from scipy import optimize

VOLUMES = np.array([100.0, 130, 170, 220, 260, 300, 380, 450, 520, 640])


def criterion(point, log_ratios, smallness):
    """Annex XVII's criterion at (delta, gamma), which may be columns of values."""
    variances = np.log1p((smallness + point[0] * (1 - smallness)) * np.exp(2 * point[1]))
    shifted, weights = log_ratios + variances / 2, 1 / variances
    gaps = shifted - (weights * shifted).sum(-1, keepdims=True) / weights.sum(-1, keepdims=True)
    return (weights * gaps**2 + np.log(variances)).sum(-1)


def descend(start, data, **options):
    return optimize.minimize(criterion, start, data, "L-BFGS-B", bounds=[(0, 1), (-25, 40)], options=options)


def study(seed, replicates):
    """Single-start refits of ten years from beta 0.7, sigma 0.07 and delta 0.5."""
    smallness = VOLUMES.mean() / VOLUMES
    variances = np.log1p(0.01 * (smallness + 1) / 2)
    samples = np.random.default_rng(seed).normal(np.log(0.7) - variances / 2, np.sqrt(variances), (replicates, 10))
    return [descend([0.5, np.log(sample.std())], (sample, smallness)).x for sample in samples]


def dense_search(history):
    """The least criterion from the best few dips of a fine grid in both parameters, and from both ends."""
    volumes, losses = history.T
    data = np.log(losses / volumes), volumes.mean() / volumes
    deltas = np.unique(np.concatenate([np.linspace(0, 1, 41), 1 - np.geomspace(1e-5, 0.1, 40)]))
    gammas = np.log(data[0].std()) + np.linspace(-5, 8, 131)
    values = criterion((deltas[:, None, None], gammas[:, None]), *data)
    profile = np.pad(values.min(axis=1), 1, constant_values=np.inf)
    dips = np.flatnonzero((profile[1:-1] <= profile[:-2]) & (profile[1:-1] <= profile[2:]))
    starts = {0, len(deltas) - 1, *dips[np.argsort(profile[dips + 1])[:4]]}
    return min(descend([deltas[at], gammas[values[at].argmin()]], data, ftol=1e-15, gtol=1e-9).fun for at in starts)


def varied_histories(count, seed=0):
    """Five to twenty years, volumes that span up to a factor of 10,000, scatter from 0.01% to 100%, and outliers."""
    rng, histories = np.random.default_rng(seed), []
    for _ in range(count):
        years, delta = rng.integers(5, 21), rng.choice([0, 1, rng.random()])
        volumes = rng.choice([1.05, 2, 10, 100, 1000, 10_000]) ** np.append([0, 1], rng.random(years - 2))
        scatter = rng.choice([1e-4, 0.02, 0.1, 0.3, 1])
        deviations = np.sqrt(np.log1p(scatter**2 * ((1 - delta) * volumes.mean() / volumes + delta)))
        noise = rng.standard_t(3, years) if rng.random() < 0.3 else rng.standard_normal(years)
        histories.append(np.column_stack([volumes, 0.7 * volumes * np.exp(np.clip(deviations * noise, -6, 6))]))
    return histories
