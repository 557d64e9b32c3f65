"""What the models of positive losses share."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from solvjax.models.estimator import Estimator
from solvjax.models.model import Model
from solvjax.numerics import streams
from solvjax.numerics.checks import column
from solvjax.numerics.compiling import as_float
from solvjax.numerics.result import figure, percent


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


@dataclasses.dataclass(frozen=True)
class LossEstimator(Estimator):
    """An estimator that needs positive losses."""

    def check(self, data: Any) -> np.ndarray:
        losses = column(data, "losses")
        losses.require_positive("Leave them out (--drop-zeros, or drop_zeros=True in analyse_losses).")
        return losses.values


def tie_warnings(losses: np.ndarray) -> list[str]:
    """Warnings for a cap or for rounding, either of which a continuous model misreads."""
    values, counts = np.unique(losses, return_counts=True)
    at_top = int(np.sum(losses >= values[-1] * (1 - 1e-9)))
    commonest = counts.argmax()
    warnings = []
    if at_top >= 3:
        warnings.append(
            f"{at_top:,} losses equal the largest, {figure(values[-1])}. If that is a limit, the fit understates "
            "the tail: use the amounts before the limit."
        )
    if counts[commonest] >= max(5, 0.02 * len(losses)) and not (warnings and commonest == len(values) - 1):
        warnings.append(
            f"{percent(counts[commonest] / len(losses), 2)} of the losses equal {figure(values[commonest])}, and "
            f"only {len(values):,} values are distinct. Such ties distort the fit: use unrounded amounts."
        )
    return warnings
