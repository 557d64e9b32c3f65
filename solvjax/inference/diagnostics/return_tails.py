"""A jump-diffusion held against the largest moves in its returns."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from solvjax.inference.diagnostics.adequacy import binomial_p_values
from solvjax.models.merton import Merton

_TAIL = 0.005
_RULED_OUT = 0.01
"""A return is all but ruled out if a history of this length holds one with less than this probability."""
_SPLITS = {1.5: "3-for-2", 2.5: "5-for-2"} | {
    float(ratio): f"{ratio}-for-1" for ratio in (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)
}
_MOST_EXAMINED = 2000
_NEIGHBOURS = 5
_CALMEST_SHARE = 0.004


class Outlier(NamedTuple):
    """The return at ``place``. ``chance`` is the probability of a move as far in its direction, in one period."""

    place: int
    chance: float
    split: str | None


class TailTest(NamedTuple):
    """The numbers of returns beyond the model's 0.5% quantile on each side, with two-sided binomial p-values."""

    expected: float
    falls: int
    rises: int
    falls_p_value: float
    rises_p_value: float
    outliers: list[Outlier]


def _probabilities_below(model: Merton, returns: np.ndarray) -> np.ndarray:
    """The distribution function in NumPy, which spares compiling it."""
    intensity = float(model.intensity)
    jumps = np.arange(math.ceil(intensity + 12 * math.sqrt(intensity) + 60))[:, None]
    weights = np.exp(special.xlogy(jumps, intensity) - intensity - special.gammaln(jumps + 1))
    deviations = np.sqrt(model.sigma**2 + jumps * model.jump_sigma**2)
    return np.sum(weights * special.ndtr((returns - model.drift - jumps * model.jump_mean) / deviations), axis=0)


def _split_at(returns: np.ndarray, place: int, usual_move: float) -> str | None:
    """The split of shares that would give this log return, to within an ordinary day's move.

    A real crash comes among other large moves, and a pegged currency is calmer than any share.
    """
    move, after = returns[place], np.abs(returns[place + 1 : place + 1 + _NEIGHBOURS])
    before = np.abs(returns[max(place - _NEIGHBOURS, 0) : place])
    is_turbulent = any(side.size and side.mean() > 2 * usual_move for side in (before, after))
    if is_turbulent or usual_move < _CALMEST_SHARE:
        return None
    ratio = min(_SPLITS, key=lambda each: abs(math.log(each) - abs(move)))
    if abs(move) < 15 * usual_move or abs(math.log(ratio) - abs(move)) > max(3 * usual_move, 0.01):
        return None
    return f"{_SPLITS[ratio]} {'split' if move < 0 else 'reverse split'}"


def tail_test(model: Merton, returns: np.ndarray) -> TailTest:
    """The test, with the returns that are all but ruled out or that look like a split, the least likely first."""
    size = len(returns)
    order = np.argsort(returns)
    examined = min(size // 2, max(_MOST_EXAMINED, size // 20))
    lowest, highest = order[:examined], order[-examined:]
    places = np.append(lowest, highest)
    probabilities = np.append(
        _probabilities_below(model, returns[lowest]), _probabilities_below(model.negated(), -returns[highest])
    )
    counts = [int(np.sum(side < _TAIL)) for side in np.split(probabilities, 2)]
    falls, rises = (min(1.0, 2 * min(binomial_p_values(count, size, 1 - _TAIL))) for count in counts)

    usual_move = 1.48 * float(np.median(np.abs(returns - np.median(returns))))
    outliers = []
    for at in np.argsort(probabilities)[:50]:
        split = _split_at(returns, int(places[at]), usual_move)
        if split or 2 * size * probabilities[at] < _RULED_OUT:
            outliers.append(Outlier(int(places[at]), float(probabilities[at]), split))
    return TailTest(size * _TAIL, counts[0], counts[1], falls, rises, outliers)
