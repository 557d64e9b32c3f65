"""What the models of positive losses share."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from solvjax.core.remarks import Remark
from solvjax.core.text import figure, percent
from solvjax.fitting.model import Model
from solvjax.numerics import streams
from solvjax.runtime.compiling import as_float


class LossModel(Model):
    """A model of positive losses, drawn by inverting its survival function."""

    def log_draw(self, survival: Array) -> Array:
        """Log of the loss exceeded with probability ``survival``, tuned for uniform draws."""
        raise NotImplementedError

    def quantile(self, level: ArrayLike) -> Array:
        """Loss exceeded with probability ``1 - level``."""
        raise NotImplementedError

    def mean(self) -> Array:
        """Expected loss."""
        raise NotImplementedError

    def survival(self, x: ArrayLike) -> Array:
        """Probability of a loss above ``x``."""
        raise NotImplementedError

    def return_period(self, x: ArrayLike, claims_per_year: ArrayLike = 1.0) -> Array:
        """Mean years between losses above ``x``; by default, the mean number of losses between them."""
        return 1 / (self.survival(x) * claims_per_year)

    def scr(self, level: ArrayLike = 0.995) -> Array:
        """The quantile net of the mean. NaN where the mean is infinite, since no such figure exists."""
        mean = self.mean()
        return jnp.where(jnp.isfinite(mean), self.quantile(level) - mean, jnp.nan)

    def sample(self, key: Array, size: int) -> Array:
        """``size`` independent losses, from a key such as ``jax.random.key(0)``."""
        return jnp.exp(self.log_draw(streams.uniform(key, size)))


def log_of_loss(x: ArrayLike) -> tuple[Array, Array]:
    """Where ``x`` is zero or less, and its logarithm elsewhere, with gradients that stay finite."""
    x = as_float(x)
    return x <= 0, jnp.log(jnp.where(x <= 0, 1, x))


def cap_warnings(losses: np.ndarray) -> list[str]:
    """A warning if several losses equal the largest, as they do at a limit."""
    if (at_top := int(np.sum(losses >= losses.max() * (1 - 1e-9)))) < 3:
        return []
    text = (
        f"{at_top:,} losses equal the largest, {figure(losses.max())}. If that is a limit, the fit understates the "
        "tail: give it with --limit."
    )
    return [Remark.of("cap", text)]


def rounding_warnings(losses: np.ndarray) -> list[str]:
    """A warning if one value, short of the largest, is so common that a continuous model misreads it."""
    values, counts = np.unique(losses[losses < losses.max(initial=0)], return_counts=True)
    if counts.max(initial=0) < max(5, 0.02 * len(losses)):
        return []
    return [
        f"{percent(counts.max() / len(losses), 2)} of the losses equal {figure(values[counts.argmax()])}, and only "
        f"{len(values) + 1:,} values are distinct. Such ties distort the fit: use unrounded amounts."
    ]


def heavy_tail_warnings(name: str, index: float) -> list[str]:
    """A warning if a tail index makes the mean or the variance infinite."""
    if index <= 1:
        return [f"{name} is {figure(index, 3)}, at most 1: the fitted mean and TVaR are infinite."]
    text = f"{name} is {figure(index, 3)}, at most 2: the fitted variance is infinite."
    return [Remark.of("variance", text)] if index <= 2 else []
