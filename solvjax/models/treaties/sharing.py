"""A party's part of an amount, as a piecewise linear function, and the distribution of that part."""

from __future__ import annotations

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import is_traced
from solvjax.core.record import Record
from solvjax.core.types import Floats, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate
from solvjax.numerics.arrays import library_of
from solvjax.numerics.selection import last_reached, sums_before


def as_vector(values: list[Real]) -> Floats:
    """Some numbers as an array: in NumPy, which compiles nothing, unless any is traced."""
    return library_of(values).array(values, float)


class Sharing(Record):
    """A party's part of a claim: the fraction ``shares[j]`` of what lies from ``edges[j]`` to the next edge."""

    edges: Floats
    shares: Floats

    @classmethod
    def up_to(cls, cap: Real) -> Self:
        """The amount, capped."""
        return cls(as_vector([0.0, cap]), np.array([1.0, 0.0]))

    def of(self, claims: Floats) -> Floats:
        """The part of each claim."""
        xp = jnp if is_traced(self) or isinstance(claims, Array) else np
        finite = xp.minimum(claims, np.finfo(claims.dtype).max)[..., None]
        ends = xp.append(self.edges[1:], np.inf)
        parts = (self.shares * (xp.clip(finite, self.edges, ends) - self.edges)).sum(axis=-1)
        return xp.where((claims == np.inf) & (self.shares[-1] > 0), np.inf, parts)

    def on_average(self, claims: Floats) -> Self:
        """The proportional sharing that gives the party as much of these claims together, in the same shapes."""
        return self.replace(shares=0 * self.shares + self.of(claims).sum() / claims.sum())

    def at_edges(self) -> Floats:
        """The part of a claim that ends at each edge."""
        return np.tri(self.edges.size, self.edges.size - 1, -1) @ (
            self.shares[:-1] * (self.edges[1:] - self.edges[:-1])
        )

    def inverse(self, parts: Floats) -> Floats:
        """The least claim that gives each part, or the last edge if none does."""
        xp = library_of(self, parts)
        rises = self.shares > 0
        starts, ends = self.at_edges(), xp.append(self.at_edges()[1:], xp.where(rises[-1], np.inf, 0))
        is_within = rises & (parts[..., None] <= ends)
        claims = self.edges + xp.maximum(parts[..., None] - starts, 0) / xp.where(rises, self.shares, 1)
        return xp.where(is_within.any(axis=-1), xp.where(is_within, claims, np.inf).min(axis=-1), self.edges[-1])

    def on(self, edges: Floats) -> Self:
        """The same sharing on ascending edges that include its own."""
        return self.replace(edges=edges, shares=self.share_at(middles(edges)))

    def share_at(self, claims: Floats) -> Floats:
        """The share of the last unit of each claim."""
        places = (self.edges[1:] <= claims[:, None]).sum(axis=1)
        return (jnp.asarray(self.shares) if is_traced(places) else self.shares)[places]

    def of_capped(self, cap: Real) -> Self:
        """The part of an amount that is capped first."""
        xp = library_of(self, cap)
        return self.replace(edges=xp.append(xp.minimum(self.edges, cap), cap), shares=xp.append(self.shares, 0))

    def times(self, factor: Real | Floats) -> Self:
        """The sharing with its shares multiplied."""
        return self.replace(shares=self.shares * factor)

    def plus(self, other: Self) -> Self:
        """The sum of two parts that have the same edges."""
        return self.replace(shares=self.shares + other.shares)

    def rest(self) -> Self:
        """The other party's part."""
        return self.replace(shares=1 - self.shares)

    def whole(self) -> Self:
        """The whole claim, in arrays of the same shapes."""
        return self.replace(shares=1 + 0 * self.shares)


def middles(edges: Floats) -> Floats:
    """An amount inside each stretch."""
    return (edges + library_of(edges).append(edges[1:], 3 * edges[-1] + 1)) / 2


class Share(Distribution):
    """A party's part of a ``claim``. It has a probability of its own wherever that part stays level."""

    is_positive = True

    claim: Distribution = covariate()
    sharing: Sharing = covariate(axes=1)

    def _invert(self, part: Array, *tables: Floats) -> list[Array]:
        """The largest claim with this part, the share there, and each table's entry for that stretch."""
        edges, shares = self.sharing.edges, self.sharing.shares
        reached = sums_before(shares[:-1] * jnp.diff(edges))
        start, edge, share, *entries = last_reached(reached, part, reached, edges, shares, *tables)
        rises = (share > 0) & (part < jnp.inf)
        claim = edge + jnp.where(rises, jnp.maximum(part, 0) - start, 0) / jnp.where(rises, share, 1)
        return [jnp.where(rises, claim, jnp.inf), share, *entries]

    def atoms(self) -> tuple[Array, Array]:
        """The part at the start of each stretch of the sharing, and the probability of a claim that leaves it there."""
        edges, shares = self.sharing.edges, self.sharing.shares
        beyond = jnp.append(self.claim.survival(edges), 0)
        return sums_before(shares[:-1] * jnp.diff(edges)), jnp.where(shares == 0, -jnp.diff(beyond), 0)

    @method
    def log_density(self, x: Array) -> Array:
        claim, share = self._invert(x)
        return jnp.where((x < 0) | (claim == jnp.inf), -jnp.inf, self.claim.log_density(claim) - jnp.log(share))

    @method
    def log_survival(self, x: Array) -> Array:
        claim, _ = self._invert(x)
        value = self.claim.log_survival(jnp.where(claim == jnp.inf, 1, claim))
        return jnp.where(x < 0, 0, jnp.where(claim == jnp.inf, -jnp.inf, value))

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return jnp.asarray(self.sharing.of(self.claim.inverse_survival(chance)))

    @method
    def limited_mean(self, x: Array) -> Array:
        edges, shares = self.sharing.edges, self.sharing.shares
        claim, share, stretch = self._invert(x, np.arange(edges.size))
        # One call for the edges and the claims halves the code to compile.
        limited = self.claim.limited_mean(jnp.append(edges, jnp.where(share > 0, claim, 0)))
        at_edges, at_claims = limited[: edges.size], limited[edges.size :].reshape(claim.shape)
        if self.claim.is_positive:  # so that a retention of zero has its derivative from above
            at_edges, at_claims = jnp.where(edges > 0, at_edges, edges), jnp.where(claim > 0, at_claims, claim)
        offsets = sums_before(shares[:-1] * jnp.diff(at_edges)) - shares * at_edges
        return jnp.where(x <= 0, x, offsets.at[stretch].get(mode="promise_in_bounds") + share * at_claims)

    @property
    def tail_index(self) -> Real:
        return jnp.where(self.sharing.shares[-1] > 0, self.claim.tail_index, jnp.inf)
