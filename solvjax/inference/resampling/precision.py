"""Whether single precision is good enough, judged by running the same draws in both."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from solvjax.core.text import percent
from solvjax.runtime import devices

TOLERANCE = 1e-3


class Verdict(NamedTuple):
    """Whether work runs in float32, and how far that moved the figures of a pilot, if there was one."""

    float32: bool = False
    error: float | None = None

    @property
    def precision(self) -> str:
        """The name of the precision."""
        return "float32" if self.float32 else "float64"

    @property
    def warnings(self) -> list[str]:
        """What to say if the precision is not the one asked for, or has not been checked."""
        if self.error is None:
            return ["JAX's 64-bit mode is off, so these figures are in float32, unchecked."] if self.float32 else []
        effect = f"moves a figure by {percent(self.error, 2)}" if np.isfinite(self.error) else "changes which fits fail"
        return [] if self.float32 else [f"float32 {effect} here, beyond the 0.1% allowed, so float64 was used."]


def pilot_size(size: int) -> int:
    """Replicates in a pilot, for samples of this size."""
    return min(1000, max(32, 20_000_000 // size))


def movement(float32: np.ndarray, float64: np.ndarray) -> float:
    """The largest relative move, between two runs of the same replicates, in a mean or an interval's end.

    A mean's move is bounded by the mean absolute difference plus three standard errors. Each figure
    is measured against its median, or against its interquartile range if it lies near zero.
    """
    worst = 0.0
    for own, exact in zip(float32.reshape(len(float64), -1).T, float64.reshape(len(float64), -1).T, strict=True):
        finite = np.isfinite(exact)
        if not np.array_equal(own[~finite], exact[~finite], equal_nan=True) or not np.isfinite(own[finite]).all():
            return np.inf
        own = own[finite]
        exact = exact[finite]
        if (moves := np.abs(own - exact)).any():
            ends = np.abs(np.quantile(own, [0.025, 0.975]) - np.quantile(exact, [0.025, 0.975])).max()
            scale = max(np.median(np.abs(exact)), np.ptp(np.quantile(exact, [0.25, 0.75]))) or np.abs(exact).mean()
            move = max(ends, moves.mean() + 3 * moves.std() / np.sqrt(moves.size))
            worst = max(worst, move / scale if scale else np.inf)
    return float(worst)


def judge(pilot: Callable[[], float]) -> Verdict:
    """If float32 is asked for, run the pilot, which measures its error, and allow it or not."""
    if not devices.wants_float32():
        return Verdict(float32=not jax.enable_x64.value)
    error = pilot()
    if error <= TOLERANCE:
        devices.note_float32()
    return Verdict(error <= TOLERANCE, error)
