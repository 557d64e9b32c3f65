"""The over-dispersed Poisson bootstrap of next year's loss alone, for a square triangle, 500 replicates at a time."""

import numpy as np


def odp_one_year(paid, seed, replicates):
    rng, size = np.random.default_rng(seed), len(paid)
    known, latest = ~np.isnan(paid), paid[::-1].diagonal()[:-1, None]  # the open years, youngest first
    before, after = np.where(known[:, 1:], paid[:, :-1], 0).sum(0), np.nansum(paid[:, 1:], 0)
    to_ultimate = np.append(np.cumprod((after / before)[::-1])[::-1], 1)
    ultimates = paid[::-1].diagonal() * to_ultimate
    fitted = np.diff(ultimates[::-1, None] / to_ultimate, prepend=0)[known]
    cells = fitted.size
    residuals = (np.diff(paid, prepend=0)[known] - fitted) / np.sqrt(fitted) * np.sqrt(cells / (cells - 2 * size + 1))
    dispersion, (origin, lag), age = np.mean(residuals**2), np.nonzero(known), np.arange(size - 1)[:, None]
    older = origin < size - 1 - age
    sums = np.vstack([older & (lag <= age), older & (lag == age + 1), origin == size - 1 - age]).astype(float)
    losses = []
    for _ in range(0, replicates, 500):
        resampled = fitted[:, None] + np.sqrt(fitted)[:, None] * rng.choice(residuals, (cells, 500))
        volumes, paid_next, diagonal = np.split(sums @ resampled, 3)
        expected = diagonal * paid_next / volumes
        following = latest + np.sign(expected) * dispersion * rng.standard_gamma(np.abs(expected) / dispersion)
        factors = (after[:, None] + following) / (before[:, None] + latest)
        remaining = np.cumprod(factors[::-1], 0)[::-1] / factors
        losses.append((following * remaining).sum(0) - ultimates[:-1].sum())
    return np.concatenate(losses)[:replicates]
