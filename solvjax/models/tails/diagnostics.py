"""Hill's estimate and the mean excess for every k at once, and the automatic choice of k."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import Data, whole
from solvjax.core.errors import InputError
from solvjax.core.result import Result, Summary, Table, frame
from solvjax.fitting.claims import checked_losses
from solvjax.fitting.observation import Observation

if TYPE_CHECKING:
    import pandas as pd

LEAST_EXCESSES = 10
_MOST_AUTOMATIC = 10_000
_MOST_TREND = 1.25


def usual_k(size: int | Array) -> int | Array:
    """How many of the largest claims make the tail of a splice, or of ``tail_quantile``: the size to the power 0.7."""
    if isinstance(size, int):
        return max(LEAST_EXCESSES, int(size**0.7 + 1e-9))
    return jnp.maximum(LEAST_EXCESSES, (size**0.7 + 1e-9).astype(int))


def automatic_k(descending: np.ndarray, censored: int = 0) -> int:
    """Guillou and Hall's choice: the last k at which the scaled log-spacings show no trend.

    Under a Pareto tail those spacings are alike. The statistic is a standardised slope through the first
    k of them, and k is accepted while its root mean square from k/2 to 3k/2 is below 1.25.
    """
    usable = min(len(descending) - 1, censored + 3 * _MOST_AUTOMATIC // 2)
    if usable - censored < 2 * LEAST_EXCESSES - 1:
        raise InputError(f"Choosing k needs {2 * LEAST_EXCESSES} losses below any limit, and there are fewer. Give k.")
    spacings = (np.arange(1, usable + 1) * -np.diff(np.log(descending[: usable + 1])))[censored:]
    ranks = np.arange(1, len(spacings) + 1)
    total = np.maximum(np.cumsum(spacings), 1e-300)
    trend = np.sqrt(3 / ranks) * ((ranks + 1) * np.cumsum(spacings) - 2 * np.cumsum(ranks * spacings)) / total
    ks = ranks[LEAST_EXCESSES - 1 : min((len(descending) - censored) // 2, _MOST_AUTOMATIC)]
    squares = np.append(0, np.cumsum(trend**2))
    low, high = ks - ks // 2, np.minimum(ks + ks // 2, len(spacings))
    accepted = (squares[high] - squares[low - 1]) / (high - low + 1) < _MOST_TREND**2
    return censored + int(ks[accepted][-1] if accepted.any() else LEAST_EXCESSES)


class TailDiagnostics(Result):
    """For each ``k``: the next loss as ``threshold``, Hill's ``gamma``, and the mean excess of the k largest.

    With a limit, ``gamma`` allows for the capped losses, and the mean excess does not.
    """

    k: np.ndarray
    threshold: np.ndarray
    gamma: np.ndarray
    mean_excess: np.ndarray
    censored: int
    chosen_k: int

    @property
    def chosen_threshold(self) -> float:
        """The threshold at the chosen k."""
        return float(self.threshold[whole(self.chosen_k, "k", int(self.k[0]), self.k[-1]) - self.k[0]])

    def to_frame(self) -> "pd.DataFrame":
        """One row a k."""
        return frame({name: getattr(self, name) for name in ("k", "threshold", "gamma", "mean_excess")}).set_index("k")

    def summary(self) -> Summary:
        shown = np.unique(np.clip(np.round(self.chosen_k * 2.0 ** np.arange(-2, 3)), self.k[0], self.k[-1])).astype(int)
        rows = [(int(self.k[at]), self.threshold[at], self.gamma[at], self.mean_excess[at]) for at in shown - self.k[0]]
        table = Table("Other choices of k", ("k", "threshold", "gamma", "mean_excess"), rows)
        return Summary(f"Tail diagnostics around k = {self.chosen_k:,}", tables=[table])


def tail_diagnostics(losses: Data, k: int | None = None, limit: npt.ArrayLike | None = None) -> TailDiagnostics:
    """The Hill and mean-excess curves, with ``k`` marked; by default the automatic one."""
    observation = Observation.of(limit=limit)
    amounts = checked_losses(losses, observation, for_tail=True)
    descending = np.sort(amounts[amounts > 0])[::-1]
    censored = int(np.sum(amounts >= observation.cap))
    # Every threshold lies below the lowest limit, so that each capped loss is in the tail.
    skipped = int(np.sum(descending >= np.min(observation.cap)))
    chosen = automatic_k(descending, skipped) if k is None else k
    ks = np.arange(1, len(descending))
    logs, excess = (np.cumsum(ks * -np.diff(values))[skipped:] for values in (np.log(descending), descending))
    ks = ks[skipped:]
    return TailDiagnostics(ks, descending[ks], logs / (ks - censored), excess / ks, censored, chosen)
