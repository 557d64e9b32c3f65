"""Generalised Pareto refits by SciPy, and the pre-record study with a sort."""

import numpy as np
from scipy import stats


def refits(excesses, seed, replicates):
    rng = np.random.default_rng(seed)
    return [stats.genpareto.fit(rng.choice(excesses, excesses.size), floc=0) for _ in range(replicates)]


def pre_record(seed, replicates):
    """Weissman's 99.5% quantile at k = 20, from the lowest 200 of 201 Pareto losses of index 0.5."""
    rng, quantiles = np.random.default_rng(seed), []
    for _ in range(replicates // 500):
        logs = -0.5 * np.log(np.sort(rng.random((500, 201)))[:, 1:22])
        quantiles.append(np.exp(logs[:, 20] + (logs[:, :20].mean(1) - logs[:, 20]) * np.log(20)))
    return np.concatenate(quantiles)
