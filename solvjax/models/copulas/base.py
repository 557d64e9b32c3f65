"""What every copula has, and the two extremes of dependence."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array
from jax.scipy.special import ndtr, ndtri
from jax.tree_util import Partial

from solvjax.core.checks import is_traced, whole
from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.types import Numbers, Real
from solvjax.numerics import streams
from solvjax.numerics.arrays import materialise
from solvjax.runtime.compiling import Kernel, as_float

Scores = Callable[[Array], Array]
"""From draws, a row for each line and then the copula's own ``factors``, to a row of scores for each line."""


def check_number(copula: Copula, name: str, is_valid: Callable[[Real], Real], message: str) -> None:
    """Raise on a parameter that is out of range. A traced one becomes NaN."""
    value = getattr(copula, name)
    if is_traced(value):
        vars(copula)[name] = value * jnp.where(is_valid(value), 1.0, np.nan)
    elif not is_valid(value):
        raise InputError(message)


class Copula(Record):
    """The base class of copulas: the dependence between lines, apart from their marginal distributions.

    Examples:
        >>> import solvjax as sj
        >>> copula = sj.copulas.Gumbel(2.0)
        >>> isinstance(copula, sj.copulas.Copula), copula.parameters
        (True, {'theta': 2.0})
    """

    factors: ClassVar[int] = 0
    describes: ClassVar[str] = "dependence"
    takes_padding: ClassVar[bool] = True

    def check(self, count: int) -> None:
        """Raise unless the copula can join so many lines."""

    def for_lines(self, count: int) -> Self:
        """The same copula, with any single correlation written out as a matrix."""
        return self

    @property
    def parameters(self) -> dict[str, Real]:
        """The parameters by name. ``correlation_1_2`` is that of the first two lines."""
        return {}

    @property
    def is_near_independence(self) -> Real:
        """Whether its dependence comes from so few draws that their derivatives in its parameter are mostly noise."""
        return False

    def sampler(self, count: int) -> Scores:
        """The scores of ``count`` lines, as a pytree."""
        raise NotImplementedError

    def sample(self, key: streams.Seed, size: int, lines: int | None = None) -> Array:
        """Random draws from the copula.

        Args:
            key: An integer seed, or a key such as ``jax.random.key(0)``.
            size: The number of draws.
            lines: The dimension: by default that of the correlation matrix, or 2.

        Returns:
            An array of shape ``(size, lines)``, whose columns are uniform on the unit interval.
        """
        draws = _uniforms(Drawing.of(self, lines or self.line_count), streams.as_key(key), whole(size, "size", 1))
        return draws * self.one_or_nan() if is_traced(self) else draws

    def one_or_nan(self) -> Array:
        """A factor that is NaN if a traced parameter was out of its range."""
        return jnp.where(jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(self)], bool).all(), 1, np.nan)

    @property
    def line_count(self) -> int:
        """The number of lines in the correlation matrix, or else 2."""
        return next(iter(jnp.shape(jnp.asarray(getattr(self, "correlation", 0)))), 2)

    def coordinates(self, scores: Array) -> Array:
        """Normal scores as ``log_density_at`` takes them. They do not depend on the parameters."""
        return scores

    def log_density_at(self, coordinates: Array) -> Array:
        """The log-density at ``coordinates``, which have a row for each line."""
        raise InputError(f"The {type(self).__name__} copula has no density.")

    def log_density(self, u: npt.ArrayLike) -> Array:
        """The log of the copula's density.

        Args:
            u: Points of the open unit cube, with two or more lines along the last axis.

        Returns:
            The log-density at each point.

        Raises:
            InputError: If a point lies outside the cube or has the wrong dimension, or the copula has no density.
        """
        points = as_float(u)
        if points.ndim == 0 or points.shape[-1] < 2:
            raise InputError(f"The points have shape {points.shape}, but need two or more lines along the last axis.")
        if not is_traced(points) and not ((points > 0) & (points < 1)).all():
            raise InputError("A copula's points lie strictly between 0 and 1. For losses, use ranks over (rows + 1).")
        self.check(points.shape[-1])
        return _log_density(self, points)

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        """The lower and upper tail dependence of distinct lines, before any reflection."""
        return 0.0, 0.0

    def tail_dependence(self, count: int = 2) -> tuple[np.ndarray, np.ndarray]:
        r"""The coefficients of tail dependence, such as the upper one, $\lim_{u \to 1} P(U_i > u \mid U_j > u)$.

        Args:
            count: The number of lines.

        Returns:
            The lower and the upper coefficients, each as a matrix over the pairs of lines.
        """
        lower, upper = (np.where(np.eye(count, dtype=bool), 1.0, side) for side in self._coefficients(count))
        return (upper, lower) if getattr(self, "survival", False) else (lower, upper)


class Drawing(Record):
    """A copula's sampler, and how many normal draws it takes for one row."""

    sampler: Scores
    width: int = static()

    @classmethod
    def of(cls, copula: Copula, count: int) -> Self:
        """For so many lines."""
        return cls(copula.sampler(count), count + copula.factors)

    def scores(self, key: Array, size: int) -> Array:
        """So many draws, with a row for each line. A longer run begins with a shorter one."""
        return materialise(self.sampler(materialise(streams.normal(key, self.width * size).reshape(size, -1).T)))


def _uniform_rows(drawing: Drawing, key: Array, size: int) -> Array:
    return ndtr(drawing.scores(key, size)).T


def _log_density_of_points(copula: Copula, points: Array) -> Array:
    count = points.shape[-1]
    scores = ndtri(points.reshape(-1, count).T)
    return copula.for_lines(count).log_density_at(copula.coordinates(scores)).reshape(points.shape[:-1])


_log_density, _uniforms = Kernel(_log_density_of_points), Kernel(_uniform_rows, "size")


def mixed(root: Array, draws: Array) -> Array:
    return jnp.matmul(root, draws, precision="highest")


class Independent(Copula):
    r"""The independence copula, $C(u) = \prod_i u_i$.

    Examples:
        >>> import solvjax as sj
        >>> lower, upper = sj.copulas.Independent().tail_dependence()
        >>> upper.tolist()
        [[1.0, 0.0], [0.0, 1.0]]
    """

    def sampler(self, count: int) -> Scores:
        return Partial(mixed, np.eye(count))

    def log_density_at(self, coordinates: Array) -> Array:
        return jnp.zeros_like(coordinates[0])


class Comonotonic(Copula):
    r"""The comonotonic copula, $C(u) = \min_i u_i$: all lines are at the same quantile. It has no density.

    Examples:
        >>> import solvjax as sj
        >>> lower, upper = sj.copulas.Comonotonic().tail_dependence()
        >>> upper.tolist()
        [[1.0, 1.0], [1.0, 1.0]]
    """

    def sampler(self, count: int) -> Scores:
        return Partial(mixed, np.full((count, count), count**-0.5))

    def _coefficients(self, count: int) -> tuple[Numbers, Numbers]:
        return 1.0, 1.0
