"""For a square triangle: a bootstrap, and the closed forms of the chain ladder's errors."""

import numpy as np


def odp_one_year(paid, seed, replicates):
    """The over-dispersed Poisson bootstrap of next year's loss alone, 500 replicates at a time."""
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


def _development(paid):
    """Each step's volume and factor, and the triangle completed by the chain ladder."""
    volumes = np.where(np.isnan(paid[:, 1:]), 0, paid[:, :-1]).sum(0)
    factors, full = np.nansum(paid[:, 1:], 0) / volumes, paid.copy()
    for step, factor in enumerate(factors):
        full[:, step + 1] = np.where(np.isnan(paid[:, step + 1]), factor * full[:, step], paid[:, step + 1])
    return volumes, factors, full


def chain_ladder(paid):
    """The reserve, Merz and Wüthrich's error for one year, and Mack's for all, with his rule for the last variance."""
    (volumes, factors, full), latest = _development(paid), paid[::-1].diagonal()
    misfits = np.nansum((paid[:, 1:] - factors * paid[:, :-1]) ** 2 / paid[:, :-1], 0)
    variances = misfits[:-1] / np.arange(len(paid) - 2, 0, -1)
    relative = np.append(variances, min(variances[-1] ** 2 / variances[-2], *variances[-2:])) / factors**2
    ultimates = full[::-1, -1]  # like ``latest``, youngest first, so that a year's place is that of its next step
    own, younger = ultimates[:-1], np.cumsum(ultimates)[:-1] - ultimates[:-1]
    # Next year a step's new ratio moves its own year in full, and the younger ones by its weight in the factor.
    moved = own + younger * latest[:-1] / (volumes + latest[:-1])
    one_year = moved**2 * relative * (1 / latest[:-1] + 1 / volumes)
    ultimate = (own + younger) ** 2 * relative * (1 / (full[:, :-1].sum(0) - volumes) + 1 / volumes)
    return np.sum(ultimates - latest), np.sqrt(one_year.sum()), np.sqrt(ultimate.sum())


def odp_error(paid):
    """The over-dispersed Poisson's prediction error of all future payments, by the delta method."""
    (_, factors, full), size, known = _development(paid), len(paid), ~np.isnan(paid).ravel()
    means = np.diff(full[:, -1:] / np.append(np.cumprod(factors[::-1])[::-1], 1), prepend=0).ravel()
    design = np.hstack([np.repeat(np.eye(size), size, 0), np.tile(np.eye(size), (size, 1))[:, 1:]])
    dispersion = np.nansum((np.diff(paid, prepend=0).ravel() - means) ** 2 / means) / (known.sum() - design.shape[1])
    slope, information = means[~known] @ design[~known], design[known].T * means[known] @ design[known]
    return np.sqrt(dispersion * (means[~known].sum() + slope @ np.linalg.solve(information, slope)))
