"""The jump-diffusion fit by L-BFGS-B with an analytic gradient, on returns in per cent."""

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


def study(seed, replicates):
    """Refits of 2,500 draws, started at the truth."""
    rng = np.random.default_rng(seed)
    samples = (rng.normal(0.03, np.sqrt(0.8**2 + 1.8**2 * rng.poisson(0.3, 2500))) for _ in range(replicates))
    return [optimize.minimize(objective, TRUTH, (sample,), "L-BFGS-B", True).x for sample in samples]


def resample(returns, start, seed, replicates, objective=objective):
    """Refits of resampled returns, from one start."""
    rng = np.random.default_rng(seed)
    samples = (rng.choice(returns, returns.size) for _ in range(replicates))
    return [optimize.minimize(objective, start, (sample,), "L-BFGS-B", True).x for sample in samples]
