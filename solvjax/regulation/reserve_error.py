"""How wrong the chain ladder's reserve sigma may be, and tests of its hypotheses, from simulated triangles."""

from typing import NamedTuple

import numpy as np

from solvjax.inference.diagnostics.adequacy import simulated_p_value
from solvjax.inference.resampling.intervals import order_statistics
from solvjax.regulation.chain_ladder import ChainLadder, development, projection

HYPOTHESES = "no calendar-year effect", "factors that do not drift by accident year"
_CELLS_AT_ONCE = 2**20


class ReserveError(NamedTuple):
    """The raw sigma's interval, and a p-value for each of ``HYPOTHESES``."""

    interval: tuple[float, float]
    p_values: dict[str, float]
    without_reserve: int
    """How many simulated triangles had no positive reserve. They count as the worst cases on both sides."""


def simulate(
    start: np.ndarray, factors: np.ndarray, variances: np.ndarray, count: int, generator: np.random.Generator
) -> np.ndarray:
    """Triangles from Mack's model. Each step is lognormal, so that it stays positive.

    ``start`` is the first column, or a triangle whose first column and steps from zero are kept.
    """
    given = start.reshape(len(start), -1)
    paid = np.full((count, len(start), len(factors) + 1), np.nan)
    paid[:, :, 0] = given[:, 0]
    for step, (factor, variance) in enumerate(zip(factors, variances, strict=True)):
        before = paid[:, : len(start) - 1 - step, step]
        log_variance = np.log1p(variance / (factor**2 * np.where(before > 0, before, np.inf)))
        noise = np.sqrt(log_variance) * generator.standard_normal(before.shape) - log_variance / 2
        from_zero = given[: before.shape[1], step + 1] if start.ndim > 1 else 0
        paid[:, : before.shape[1], step + 1] = np.where(before > 0, factor * before * np.exp(noise), from_zero)
    return paid


def raw_sigmas(paid: np.ndarray, factors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The one-year error over the reserve under these parameters; NaN where the reserve is not positive."""
    latest, ultimates, _, total = projection(paid, factors, variances)
    reserve = np.sum(ultimates - latest, axis=-1)
    return np.sqrt(total) / np.where(reserve > 0, reserve, np.nan)


def _statistics(paid: np.ndarray, factors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """For each triangle: how far the standardised residuals agree along diagonals, and how far they drift by row."""
    before = paid[..., :-1]
    is_random = variances > 1e-20 * np.nanmax(paid)
    scales = np.sqrt(np.where(is_random, variances, np.inf)[..., None, :] * np.where(before > 0, before, np.inf))
    residuals = np.nan_to_num((paid[..., 1:] - factors[..., None, :] * before) / scales)
    years, steps = residuals.shape[-2:]
    rows, columns = np.indices((years, steps))
    diagonals = (rows + columns)[..., None] == np.arange(years - 1)
    by_calendar = np.tensordot(residuals, diagonals / np.sqrt(diagonals.sum(axis=(0, 1))), 2)
    drift = np.tensordot(residuals, rows - (years - 2 - columns) / 2, 2)
    return np.stack([np.sum(by_calendar**2, axis=-1), np.abs(drift)], axis=-1)


def reserve_error(fit: ChainLadder, replicates: int, confidence: float, seed: int) -> ReserveError:
    """The basic interval on the log scale, for the sigma that the true parameters give this triangle."""
    generator = np.random.default_rng(seed)
    batch = max(1, _CELLS_AT_ONCE // fit.triangle.size)
    ratios, null = [], []
    for first in range(0, replicates, batch):
        paid = simulate(fit.triangle, fit.factors, fit.variances, min(batch, replicates - first), generator)
        refit = development(paid)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios.append(raw_sigmas(paid, fit.factors, fit.variances) / raw_sigmas(paid, *refit))
        null.append(_statistics(paid, *refit))
    truth_over_estimate = np.concatenate(ratios)
    raw = fit.one_year_error / fit.reserve
    ends = [
        float(
            order_statistics(np.where(np.isnan(truth_over_estimate), worst, truth_over_estimate), np.array([level]))[0]
        )
        for worst, level in ((0.0, (1 - confidence) / 2), (np.inf, (1 + confidence) / 2))
    ]
    p_values = simulated_p_value(np.concatenate(null), _statistics(fit.triangle, fit.factors, fit.variances))
    failed = int(np.isnan(truth_over_estimate).sum())
    return ReserveError((raw * ends[0], raw * ends[1]), dict(zip(HYPOTHESES, p_values.tolist(), strict=True)), failed)
