"""A table's ranks, which are all that a copula's fit sees of it.

A *wide tie* is a value that many rows share, such as zero or a limit. Its rows are censored: each lies somewhere in the
stretch of probability that they cover together. Narrower ties take their mean rank.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.types import Floats
from solvjax.numerics.arrays import materialise
from solvjax.numerics.matrices import row_products
from solvjax.numerics.padding import Padded
from solvjax.numerics.selection import prefix_sum
from solvjax.numerics.special import upper_deviate

WIDE_TIES = 4
"""The most in one line."""
_WIDE_SHARE = 0.02


class Ties(NamedTuple):
    """For each line, a row, and each rank: the ranks at which its value begins and ends, and its number among the wide
    ties, or -1. The wide ties begin at the ranks ``wide``.
    """

    first: Floats
    last: Floats
    number: Floats
    wide: Floats

    @classmethod
    def of(cls, ascending: Array, count: int | Array) -> Self:
        """From one line's sorted values, of which so many are not padding."""
        first, end = (jnp.searchsorted(ascending, ascending, side).astype(jnp.int32) for side in ("left", "right"))
        ranks = jnp.arange(ascending.size)
        sizes = jnp.where((first == ranks) & (ranks < count), end - first, 0)
        largest, wide = jax.lax.top_k(sizes.astype(jnp.float32), min(WIDE_TIES, ascending.size))
        is_member = (first == wide[:, None]) & (largest >= jnp.maximum(3, _WIDE_SHARE * count))[:, None]
        return cls(first, end - 1, jnp.where(is_member.any(axis=0), is_member.argmax(axis=0), -1), wide)


class Ranked(NamedTuple):
    """For each line: the row at each rank, the rank of each row, and the ties."""

    order: Floats
    ranks: Floats
    ties: Ties

    @classmethod
    def of(cls, table: Padded) -> "Ranked":
        """From a table with a column for each line."""

        def of_line(values: Array) -> "Ranked":
            values = table.size.masked(values + 0.0, np.inf)
            order = jnp.argsort(values).astype(jnp.int32)
            return Ranked(order, _inverse(order), Ties.of(values[order], table.size.count))

        return jax.vmap(of_line)(jnp.asarray(table.values).T)


def _inverse(order: Array) -> Array:
    places = jnp.arange(order.size, dtype=jnp.int32)
    return jnp.zeros_like(places).at[order].set(places, mode="promise_in_bounds", unique_indices=True)


class Censoring(NamedTuple):
    """For each line: each row's ``number`` among the wide ties, or -1; and the two ``ends`` of each, as levels."""

    number: Array
    ends: Array


class PseudoObservations(NamedTuple):
    """The normal scores of the ranks, a row for each line, and how often each observation counts."""

    scores: Array
    counts: Array
    censoring: Censoring | None

    @classmethod
    def of(cls, ranks: Floats, counts: Array, counts_by_rank: Array, ties: Ties | None, is_censored: bool) -> Self:
        """From each line's ranks, and how often each row and each rank counts."""
        total = counts.sum()

        def of_line(own: Array, by_rank: Array, tied: Ties | None) -> tuple[Array, Censoring | None]:
            running = jnp.append(0, prefix_sum(by_rank))
            below, through = (
                (running[:-1], running[1:]) if tied is None else (running[tied.first], running[tied.last + 1])
            )
            scores = -upper_deviate(materialise((below + through + 1) / (2 * total + 2)).clip(max=total / (total + 1)))
            if tied is None or not is_censored:
                return materialise(scores)[own], None
            ends = jnp.stack([below[tied.wide], through[tied.wide]], axis=1) / total
            return materialise(scores)[own], Censoring(jnp.asarray(tied.number)[own], ends)

        axes = 0, 0 if counts_by_rank.ndim == 2 else None, 0
        scores, censoring = jax.vmap(of_line, axes)(jnp.asarray(ranks), counts_by_rank, ties)
        return cls(materialise(scores), counts, censoring)

    def reflected(self) -> "PseudoObservations":
        """The observations of minus the table."""
        censoring = self.censoring and self.censoring._replace(ends=1 - self.censoring.ends[..., ::-1])
        return PseudoObservations(-self.scores, self.counts, censoring)

    def correlation(self) -> Array:
        """The scores' correlation matrix."""
        centred = self.scores - (self.scores @ self.counts / self.counts.sum())[:, None]
        covariance = row_products(materialise(centred * self.counts), centred)
        return covariance / jnp.sqrt(jnp.outer(covariance.diagonal(), covariance.diagonal()))
