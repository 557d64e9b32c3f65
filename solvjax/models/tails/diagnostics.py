"""Hill's estimate and the mean excess for every k at once, and the automatic choice of k."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array, lax

from solvjax.core.checks import Data, whole
from solvjax.core.errors import InputError
from solvjax.core.result import Result, Summary, Table, frame
from solvjax.core.types import Real
from solvjax.fitting.estimators.claims import checked_losses
from solvjax.fitting.observation import Observation
from solvjax.numerics.padding import Padded, Size
from solvjax.runtime.compiling import Kernel

if TYPE_CHECKING:
    import pandas as pd

LEAST_EXCESSES = 10
_MOST_AUTOMATIC = 10_000
_MOST_RANKS = 3 * _MOST_AUTOMATIC // 2 + 1
_MOST_TREND = 1.25


def usual_k(size: int | Array) -> int | Array:
    """How many of the largest claims make the tail of a splice, or of ``tail_quantile``: the size to the power 0.7."""
    if isinstance(size, int):
        return max(LEAST_EXCESSES, int(size**0.7 + 1e-9))
    return jnp.maximum(LEAST_EXCESSES, (size**0.7 + 1e-9).astype(int))


def _choose_k(top: Array, censored: Real, others: Real) -> Array:
    """From the largest losses short of any limit, descending, of which there are ``others`` in all; 0 if too few."""
    ranks = np.arange(1, top.size)
    spacings = jnp.where(ranks < others, (censored + ranks) * -jnp.diff(jnp.log(top)), 0)
    total = jnp.cumsum(spacings)
    trend = np.sqrt(3 / ranks) * ((ranks + 1) * total - 2 * jnp.cumsum(ranks * spacings)) / jnp.maximum(total, 1e-30)
    squares = jnp.cumsum(jnp.append(0, trend**2))
    low, high = ranks - ranks // 2, jnp.minimum(ranks + ranks // 2, jnp.minimum(others - 1, ranks.size).astype(int))
    accepted = (squares[high] - squares[low - 1]) / (high - low + 1) < _MOST_TREND**2
    accepted &= (2 * ranks <= others) & (ranks <= _MOST_AUTOMATIC)
    chosen = jnp.maximum(jnp.where(accepted, ranks, 0).max(), LEAST_EXCESSES)
    return jnp.where(others >= 2 * LEAST_EXCESSES, jnp.ceil(censored) + chosen, 0).astype(jnp.int32)


def automatic_k(losses: Padded, observation: Observation) -> Array:
    """Guillou and Hall's choice, in pure JAX: the last k at which the scaled log-spacings show no trend.

    Under a Pareto tail those spacings are alike. The statistic is a standardised slope through the first
    k of them, and k is accepted while its root mean square from k/2 to 3k/2 is below 1.25.
    """
    losses, lowest_limit = lax.stop_gradient((losses, jnp.min(jnp.asarray(observation.cap))))
    censored = losses.sum(losses.values >= lowest_limit)
    depth = min(_MOST_RANKS, losses.size.capacity) if losses.weights is None else _MOST_RANKS
    return _choose_k(losses.descending(censored + np.arange(depth)), censored, losses.sum(losses.values > 0) - censored)


_automatic_k = Kernel(automatic_k, light=True)


def _checked_automatic_k(amounts: np.ndarray, weights: np.ndarray | None, observation: Observation) -> int:
    lowest = Observation(limit=float(np.min(observation.cap)))
    if weights is None:  # NumPy finds the largest of many losses far sooner than XLA sorts them
        needed = _MOST_RANKS + 2 * _MOST_AUTOMATIC + int(np.sum(amounts >= lowest.cap))
        amounts = np.sort(amounts)[-needed:]
    if not (k := int(_automatic_k(Size.padded(len(amounts)).pad(amounts, weights), lowest))):
        raise InputError(f"Choosing k needs {2 * LEAST_EXCESSES} losses below any limit, and there are fewer. Give k.")
    return k


def tail_start(
    losses: Data, weights: np.ndarray | None, k: int | None, limit: npt.ArrayLike | None
) -> tuple[int, float]:
    """``k``, by default the automatic one, and the next loss after the k largest."""
    if weights is None:
        diagnostics = tail_diagnostics(losses, k, limit)
        return diagnostics.chosen_k, diagnostics.chosen_threshold
    observation = Observation.of(limit=limit)
    amounts = checked_losses(losses, observation, for_tail=True)
    k = _checked_automatic_k(amounts, weights, observation) if k is None else whole(k, "k", 1, weights.sum() - 1)
    return k, float(Padded.whole(amounts, weights).descending(k))


class TailDiagnostics(Result):
    """The data of a Hill plot and a mean excess plot. Each array has an entry for each ``k``.

    Attributes:
        k: The number of largest losses in the tail.
        threshold: The next loss after the ``k`` largest.
        gamma: The Hill estimate of the extreme value index. It allows for losses censored at a limit.
        mean_excess: The mean excess of the ``k`` largest over the threshold. It does not allow for censoring.
        censored: The number of losses at their limit.
        chosen_k: The ``k`` that was given, or chosen automatically.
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

    def to_frame(self) -> pd.DataFrame:
        """One row a k."""
        return frame({name: getattr(self, name) for name in ("k", "threshold", "gamma", "mean_excess")}).set_index("k")

    def summary(self) -> Summary:
        shown = np.unique(np.clip(np.round(self.chosen_k * 2.0 ** np.arange(-2, 3)), self.k[0], self.k[-1])).astype(int)
        rows = [(int(self.k[at]), self.threshold[at], self.gamma[at], self.mean_excess[at]) for at in shown - self.k[0]]
        table = Table("Other choices of k", ("k", "threshold", "gamma", "mean_excess"), rows)
        return Summary(f"Tail diagnostics around k = {self.chosen_k:,}", tables=[table])


def tail_diagnostics(losses: Data, k: int | None = None, limit: npt.ArrayLike | None = None) -> TailDiagnostics:
    """The Hill plot and the mean excess plot, for choosing the threshold of a tail.

    Args:
        losses: The losses, in any order.
        k: The number of largest losses to mark. By default it is chosen after Guillou and Hall: the last ``k`` at
            which the scaled log-spacings show no trend.
        limit: The amount at which losses are right-censored: one for all, or one for each.

    Returns:
        The threshold, the Hill estimate and the mean excess at every ``k``.

    Raises:
        InputError: If the losses are invalid, or ``k`` is to be chosen from fewer than 20 below any limit.

    Examples:
        >>> import solvjax as sj
        >>> curves = sj.tail_diagnostics([1.0, 2.0, 4.0, 8.0, 16.0], k=2)
        >>> curves.chosen_threshold, curves.mean_excess[:2].tolist(), curves.gamma[:2].round(3).tolist()
        (4.0, [8.0, 8.0], [0.693, 1.04])
    """
    observation = Observation.of(limit=limit)
    amounts = checked_losses(losses, observation, for_tail=True)
    descending = np.sort(amounts[amounts > 0])[::-1]
    censored = int(np.sum(amounts >= observation.cap))
    # Every threshold lies below the lowest limit, so that each capped loss is in the tail.
    skipped = int(np.sum(descending >= np.min(observation.cap)))
    chosen = _checked_automatic_k(amounts, None, observation) if k is None else k
    ks = np.arange(1, len(descending))
    logs, excess = (np.cumsum(ks * -np.diff(values))[skipped:] for values in (np.log(descending), descending))
    ks = ks[skipped:]
    return TailDiagnostics(ks, descending[ks], logs / (ks - censored), excess / ks, censored, chosen)
