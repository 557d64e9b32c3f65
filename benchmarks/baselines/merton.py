"""The jump-diffusion on returns in per cent: refits in batches, and a tight fit that checks the optimum."""

import numpy as np
from scipy import optimize, special

TRUTH = np.array([0.03, *np.log([0.8, 0.3, 1.8])])


def objective(point, returns, terms=12):
    """Minus the log-likelihood and its gradient, in the drift and the logs of sigma, intensity and jump sigma."""
    jumps, (sigma, intensity, jump_sigma) = np.arange(terms), np.exp(point[1:])
    variance, gap = sigma**2 + jumps * jump_sigma**2, returns - point[0]
    height = intensity**jumps * np.exp(-intensity) / special.factorial(jumps) / np.sqrt(2 * np.pi * variance)
    square = gap * gap
    shapes = np.exp(np.outer(-0.5 / variance, square))
    density = height @ shapes + 1e-300
    mass, first, second = (height * (shapes @ (part / density)) for part in (1, gap, square))
    spread = (second / variance - mass) / variance
    slopes = (
        first @ (1 / variance),
        sigma**2 * spread.sum(),
        mass @ (jumps - intensity),
        jump_sigma**2 * (jumps @ spread),
    )
    return -np.log(density).sum(), -np.array(slopes)


def tight_fit(returns, start):
    """The least value of the objective near ``start``, with many terms, tight tolerances and the usual bounds."""
    bounds = [(None, None), (np.log(0.1 * returns.std()), None), (None, np.log(10)), (None, None)]
    options = {"ftol": 1e-15, "gtol": 1e-8}
    return optimize.minimize(objective, start, (returns, 50), "L-BFGS-B", True, bounds=bounds, options=options).fun


def on_nodes(samples, count):
    """Nodes, and each sample's weights on them: cubic interpolation on an even grid of ``asinh(return)``."""
    mapped = np.arcsinh(samples)
    low, step = mapped.min(), np.ptp(mapped) / (count - 3.001)
    places = (mapped - low) / step
    cells = places.astype(int)
    offsets = (places - cells).ravel()
    cells = (cells + count * np.arange(len(samples))[:, None]).ravel()
    powers = None, offsets, offsets * offsets, offsets * offsets * offsets
    sums = np.array([np.bincount(cells, power, count * len(samples)) for power in powers])
    shares = np.linalg.inv(np.vander(np.arange(-1, 3), increasing=True)).T @ sums
    weights = sum(np.roll(share, place) for place, share in enumerate(shares))
    return np.sinh(low + step * (np.arange(count) - 1)), weights.reshape(-1, count)


def slopes(points, nodes, weights, terms=12):
    """The gradient of ``objective`` for each row of points and of weights."""
    jumps, (sigma, intensity, jump_sigma) = np.arange(terms), np.exp(points.T[1:, :, None])
    variance, gap = sigma**2 + jumps * jump_sigma**2, nodes - points[:, :1]
    height = intensity**jumps / special.factorial(jumps) / np.sqrt(variance)
    shapes = np.exp((-0.5 / variance)[..., None] * (gap * gap)[:, None])
    scaled = weights / ((height[:, None] @ shapes)[:, 0] + 1e-300)
    mass, first, second = height * (shapes @ np.stack([scaled, scaled * gap, scaled * gap**2], 2)).transpose(2, 0, 1)
    spread = (second / variance - mass) / variance
    parts = first / variance, sigma**2 * spread, mass * (jumps - intensity), jump_sigma**2 * jumps * spread
    return -np.sum(parts, axis=2).T


def refit(samples, start, nodes=128):
    """Each row's nearest maximum, by BFGS in one batch, from the start and the Hessian there."""
    nodes, weights = on_nodes(samples, nodes)
    nearby = slopes(start + 1e-5 * np.eye(5, 4), nodes, weights.mean(0))
    inverse = np.tile(np.linalg.inv((nearby[:4] - nearby[4]) / 1e-5), (len(samples), 1, 1))
    points = np.tile(start, (len(samples), 1))
    going, gradient = np.arange(len(samples)), slopes(points, nodes, weights)
    for _ in range(50):
        step = -np.einsum("ipq,iq->ip", inverse, gradient)
        step /= np.maximum(1, 2 * np.abs(step).max(1, keepdims=True))
        points[going] += step
        is_open = np.abs(np.sum(step * gradient, 1)) > 1e-4
        going, step, gradient, inverse = going[is_open], step[is_open], gradient[is_open], inverse[is_open]
        if not going.size:
            break
        change = slopes(points[going], nodes, weights[going]) - gradient
        bend = np.sum(step * change, 1)
        scaled = (step * np.where(bend > 0, 1 / bend, 0)[:, None])[..., None]
        left = np.eye(4) - scaled * change[:, None]
        inverse, gradient = left @ inverse @ left.transpose(0, 2, 1) + scaled * step[:, None], gradient + change
    return points


def samples(rng, count):
    return 0.03 + np.sqrt(0.8**2 + 1.8**2 * rng.poisson(0.3, (count, 2500))) * rng.standard_normal((count, 2500))


def study(seed, replicates):
    """Refits of 2,500 draws, started at the truth."""
    rng = np.random.default_rng(seed)
    return np.concatenate([refit(samples(rng, 25), TRUTH) for _ in range(replicates // 25)])


def resample(returns, start, seed, replicates):
    """Refits of resampled returns, from one start."""
    rng = np.random.default_rng(seed)
    return np.concatenate([refit(rng.choice(returns, (20, returns.size)), start) for _ in range(replicates // 20)])
