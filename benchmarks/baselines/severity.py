"""Weibull refits by Halley's method on the profile likelihood, in batches."""

import numpy as np

SHAPE, SIZE = 0.8, 1000
_BATCH = 20


def refit(logs, start):
    """The shape of each row of log-losses. From a start within a few per cent, two steps give eight digits."""
    centred = logs - logs.mean(1, keepdims=True)
    squares = centred * centred
    shape = np.full(len(logs), start)
    for _ in range(2):
        weights = np.exp(shape[:, None] * centred)
        total = weights.sum(1)
        weights *= centred
        first = weights.sum(1) / total
        second, third = (np.einsum("ij,ij->i", weights, powers) / total for powers in (centred, squares))
        misfit = first - 1 / shape
        slope = second - first**2 + 1 / shape**2
        bend = third - 3 * first * second + 2 * first**3 - 2 / shape**3
        shape -= misfit / (slope - misfit * bend / (2 * slope))
    return shape


def study(seed, replicates):
    rng = np.random.default_rng(seed)
    batches = (np.log(rng.standard_exponential((_BATCH, SIZE))) * (1 / SHAPE) for _ in range(replicates // _BATCH))
    return np.concatenate([refit(logs, SHAPE) for logs in batches])


def resample(logs, start, seed, replicates):
    rng = np.random.default_rng(seed)
    batches = (logs[rng.integers(logs.size, size=(_BATCH, logs.size))] for _ in range(replicates // _BATCH))
    return np.concatenate([refit(batch, start) for batch in batches])
