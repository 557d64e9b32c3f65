"""Refits of the gamma, the Lomax and the Burr in batches: a fixed few of Newton's steps from the truth, unchecked."""

import numpy as np
from scipy import special

SIZE = 1000
_BATCH = 20


def gamma_shapes(means, mean_logs):
    gap = np.log(means) - mean_logs
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(2):
        shape -= (np.log(shape) - special.digamma(shape) - gap) / (1 / shape - special.polygamma(1, shape))
    return shape


def lomax_alphas(losses, scale):
    """Given the scale, alpha is 1 over the mean of `log(1 + x / scale)`. The steps are in `-log(scale)`."""
    point = np.full(len(losses), -np.log(scale))
    for _ in range(3):
        ratios = np.exp(point)[:, None] * losses
        hazard = np.log1p(ratios).mean(1)
        shares = ratios / (1 + ratios)
        first = shares.mean(1)
        second = first - np.einsum("ij,ij->i", shares, shares) / losses.shape[1]
        step = (1 - first / hazard - first) / (second / hazard - (first / hazard) ** 2 + second)
        point += step
    return 1 / (hazard + step * (first + step * second / 2))


def burr_shapes(logs, shape, log_scale):
    """With alpha profiled out, the steps are in the slope and the intercept of `z = shape (log x - log scale)`."""
    size, centred = logs.shape[1], logs - log_scale
    total, squares = centred.sum(1), centred**2
    slope, intercept = np.full(len(logs), shape), np.zeros(len(logs))
    for _ in range(4):
        odds = np.exp(slope[:, None] * centred + intercept[:, None])
        hazard, shares = np.log1p(odds).sum(1), odds / (1 + odds)
        spreads, weight = shares * (1 - shares), 1 + size / hazard
        pulls = np.stack([np.einsum("ij,ij->i", shares, centred), shares.sum(1)], axis=1)
        gradient = np.stack([size / slope + total, np.full(len(logs), size)], axis=1) - weight[:, None] * pulls
        cross, own = (np.einsum("ij,ij->i", spreads, part) for part in (centred, squares))
        information = (weight * np.array([[own, cross], [cross, spreads.sum(1)]])).T
        information -= (size / hazard**2)[:, None, None] * pulls[:, None] * pulls[..., None]
        information[:, 0, 0] += size / slope**2
        step = np.linalg.solve(information, gradient[..., None])[..., 0]
        slope, intercept = slope + step[:, 0], intercept + step[:, 1]
    return slope


def _in_batches(refit, draw, replicates):
    return np.concatenate([refit(draw()) for _ in range(replicates // _BATCH)])


def gamma_study(seed, replicates):
    rng = np.random.default_rng(seed)
    sums = _in_batches(
        lambda x: np.c_[x.mean(1), np.log(x).mean(1)], lambda: rng.standard_gamma(2.0, (_BATCH, SIZE)), replicates
    )
    return gamma_shapes(*sums.T)


def lomax_study(seed, replicates):
    rng = np.random.default_rng(seed)
    return _in_batches(
        lambda x: lomax_alphas(x, 1.0), lambda: np.expm1(rng.standard_exponential((_BATCH, SIZE)) / 2), replicates
    )


def burr_study(seed, replicates):
    rng = np.random.default_rng(seed)

    def logs():
        return np.log(np.expm1(rng.standard_exponential((_BATCH, SIZE)) / 2.5)) / 0.75

    return _in_batches(lambda batch: burr_shapes(batch, 0.75, 0.0), logs, replicates)


def resample(family, losses, parameters, seed, replicates):
    rng, logs = np.random.default_rng(seed), np.log(losses)

    def rows():
        return rng.integers(losses.size, size=(_BATCH, losses.size))

    if family == "Gamma":
        return gamma_shapes(*_in_batches(lambda at: np.c_[losses[at].mean(1), logs[at].mean(1)], rows, replicates).T)
    if family == "Lomax":
        return _in_batches(lambda at: lomax_alphas(losses[at], parameters[-1]), rows, replicates)
    return _in_batches(lambda at: burr_shapes(logs[at], parameters[0], np.log(parameters[-1])), rows, replicates)
