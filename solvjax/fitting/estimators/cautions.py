"""Warnings that fits of many families share."""

import numpy as np

from solvjax.core.remarks import Remark
from solvjax.core.text import figure, percent
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.observation import Observation

_MOSTLY_UNSEEN = 0.1
"""If fewer claims than this share pass the deductible, the data say little about the body."""


def cap_warnings(losses: np.ndarray, observation: Observation) -> list[str]:
    """A warning if several losses equal the largest, as they do at a limit, and no limit is stated."""
    at_top = int(np.sum(losses >= losses.max() * (1 - 1e-9)))
    if observation.limit is not None or at_top < 3:
        return []
    text = (
        f"{at_top:,} losses equal the largest, {figure(losses.max())}. If that is a limit, the fit understates the "
        "tail: give it with `limit`."
    )
    return [Remark.of("cap", text)]


def rounding_warnings(losses: np.ndarray, observation: Observation) -> list[str]:
    """A warning if one value, short of the largest, is so common that a continuous model misreads it."""
    values, counts = np.unique(losses[losses < np.minimum(losses.max(), observation.cap)], return_counts=True)
    if counts.max(initial=0) < max(5, 0.02 * len(losses)):
        return []
    text = (
        f"{percent(counts.max() / len(losses), 2)} of the losses equal {figure(values[counts.argmax()])}, and only "
        f"{len(values) + 1:,} values are distinct. Such ties distort the fit: use unrounded amounts."
    )
    return [Remark.of("rounding", text)]


def tie_warnings(losses: np.ndarray, observation: Observation) -> list[str]:
    """Warnings for a cap or for rounding."""
    return cap_warnings(losses, observation) + rounding_warnings(losses, observation)


def hidden_body_warnings(model: Distribution, observation: Observation, names: str) -> list[str]:
    """A warning if left truncation removes so much that the named parameters are not identified."""
    if observation.deductible is None:
        return []
    seen = float(model.survival(np.min(observation.deductible)))
    if seen >= _MOSTLY_UNSEEN:
        return []
    text = (
        f"The fit puts all but {percent(seen, 2)} of the losses below the deductible, where none is seen. So {names} "
        "are not identified, and only figures for the reported claims can be relied on."
    )
    return [Remark.of("hidden", text)]


def heavy_tail_warnings(name: str, index: float) -> list[str]:
    """A warning if a tail index makes the mean or the variance infinite."""
    if index <= 1:
        return [f"{name} is {figure(index, 3)}, at most 1: the fitted mean and TVaR are infinite."]
    text = f"{name} is {figure(index, 3)}, at most 2: the fitted variance is infinite."
    return [Remark.of("variance", text)] if index <= 2 else []
