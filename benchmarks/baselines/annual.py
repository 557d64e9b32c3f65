"""A year's capital with its interval, from a generalised Pareto tail with a flat prior."""

import numpy as np
from scipy import fft


def tail_draws(ascending, rng, draws):
    """The tail's length and threshold, and posterior draws of theta = shape / scale and of the shape.

    Given theta, 1 / |shape| has a gamma law, so one axis of grid points is enough. The last entry is the mode.
    """
    k = int(len(ascending) ** (2 / 3))
    threshold = ascending[-k - 1]
    excess = np.maximum(ascending[-k:] - threshold, 1e-12 * threshold)
    grid = np.linspace(-7, 14, 211) + 0.013
    theta = np.expm1(grid) / excess[-1]
    total = np.log1p(theta[:, None] * excess).sum(1)
    log_weight = np.where(total > -k, (k - 1) * np.log(theta / total) - total + grid, -np.inf)
    running = np.cumsum(np.exp(log_weight - log_weight.max()))
    places = np.append(np.interp(rng.random(draws) * running[-1], running, grid + 0.05), grid[log_weight.argmax()])
    drawn = np.expm1(places) / excess[-1]
    shape = drawn * np.exp(np.interp(places, grid, np.log(total / theta))) / np.append(rng.gamma(k - 1, size=draws), k)
    return k, threshold, drawn, shape


def annual_interval(claims, years, level=0.995, seed=0, draws=200, cells=512):
    """For a Poisson year's total: the interval's ends around the plug-in quantile, and the predictive quantile.

    Exponential weights on the smaller claims carry the error in their number and their size together.
    Each draw has a grid of its own: one grid for all is too coarse for most of them.
    """
    rng, ascending = np.random.default_rng(seed), np.sort(claims)
    k, threshold, theta, shape = (np.reshape(part, (-1, 1)) for part in tail_draws(ascending, rng, draws))
    body, rate = ascending[: -k.item()], np.append(rng.gamma(k.item(), size=draws), k)[:, None] / years
    largest = threshold + np.expm1(shape * np.log(rate / (1 - level))) / theta
    step = (2 * body.sum() / years + 2 * rate * threshold + 3.5 * largest) / cells
    grid = step * np.arange(cells + 1)

    def survival(x, power=0):
        return np.maximum(1 + theta * np.maximum(x - threshold, 0), 1e-30) ** (power - 1 / shape)

    capped = rate * (np.minimum(grid, threshold) + shape / theta / (1 - shape) * (1 - survival(grid, 1)))
    weights = np.vstack([rng.standard_exponential((draws, len(body))), np.ones(len(body))]) / years
    counts, sums = (np.pad(np.cumsum(part, 1), ((0, 0), (1, 0))) for part in (weights, weights * body))
    below = np.searchsorted(body, grid)
    capped += np.take_along_axis(sums, below, 1) + grid * (counts[:, -1:] - np.take_along_axis(counts, below, 1))
    intensity, tilt = -np.diff(np.diff(capped) / step, prepend=0), np.exp(-14 * np.arange(cells) / cells)
    cdf = np.maximum.accumulate(np.cumsum(fft.irfft(np.exp(fft.rfft(intensity * tilt))) / tilt, 1), 1)
    edges, sound = grid[:, :-1] + step / 2, int(0.8 * cells)
    quantiles = np.array([np.interp(level, *row) for row in zip(cdf, edges, strict=True)])
    points = np.geomspace(quantiles.min(), quantiles.max(), 200)
    near = np.array([np.interp(points, *row) for row in zip(edges, cdf, strict=True)])
    mixed = np.where(points > edges[:, [sound]], np.maximum(1 - rate * survival(points), cdf[:, [sound]]), near)
    lower, upper = np.quantile(quantiles[:-1], [0.025, 0.975])
    return lower, quantiles[-1], upper, np.interp(level, mixed[:-1].mean(0), points)
