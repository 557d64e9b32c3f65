"""Reinsurance of each claim, and the distributions of the ceded and the net part of one."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import is_traced, positive, probability
from solvjax.core.errors import InputError
from solvjax.core.record import Record
from solvjax.core.text import figure, percent
from solvjax.core.types import Floats, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate
from solvjax.fitting.fit import Fit
from solvjax.models.spliced import reported_claims
from solvjax.numerics.selection import last_reached, sums_before


class Sharing(Record):
    """A party's part of a claim: the fraction ``shares[j]`` of what lies from ``edges[j]`` to the next edge."""

    edges: Floats
    shares: Floats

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

    def rest(self) -> Self:
        """The other party's part."""
        return self.replace(shares=1 - self.shares)

    def whole(self) -> Self:
        """The whole claim, in arrays of the same shapes."""
        return self.replace(shares=1 + 0 * self.shares)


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
        offsets = sums_before(shares[:-1] * jnp.diff(at_edges)) - shares * at_edges
        return jnp.minimum(x, 0) + offsets.at[stretch].get(mode="promise_in_bounds") + share * at_claims

    @property
    def tail_index(self) -> Real:
        return jnp.where(self.sharing.shares[-1] > 0, self.claim.tail_index, jnp.inf)


class Treaty(Record):
    """Reinsurance that takes a part of each claim. Its terms may be traced, and reinstatements are unlimited."""

    def kept(self) -> Sharing:
        """The insurer's part."""
        raise NotImplementedError

    def net(self, claim: Distribution | Fit) -> Share:
        """The distribution of what the insurer keeps of one claim."""
        return Share(reported_claims(claim), self.kept())

    def ceded(self, claim: Distribution | Fit) -> Share:
        """The distribution of what the reinsurer pays of one claim."""
        return Share(reported_claims(claim), self.kept().rest())

    def recoveries(self, claims: npt.ArrayLike) -> np.ndarray:
        """What the reinsurer pays of each of these amounts."""
        return np.asarray(self.kept().rest().of(np.asarray(claims, float)))


class Layer(Treaty):
    """Excess of loss: the reinsurer pays the part of a claim above ``retention``, up to ``limit`` if there is one.

    >>> Layer(limit=40, retention=10).recoveries([5, 25, 90])
    array([ 0., 15., 40.])
    """

    limit: Real | None
    retention: Real

    def __post_init__(self) -> None:
        if not is_traced(self.limit) and self.limit == math.inf:
            vars(self)["limit"] = None
        if self.limit is not None:
            positive(self.limit, "The layer's limit")
        positive(self.retention, "The layer's retention", or_zero=True)
        vars(self).update({name: float(term) for name, term in vars(self).items() if isinstance(term, int | np.number)})

    @classmethod
    def from_text(cls, text: str) -> Self:
        """From words such as ``40xs10``, ``4m xs 1m`` or ``unlimited xs 10``."""
        amount = r"(\d+\.?\d*(?:e\d+)?) ?([km]?)"
        found = re.fullmatch(rf" *(?:{amount}|unlimited|inf) *(?:xs|x|excess of) *{amount} *", text.lower())
        if not found:
            raise InputError(
                f"{text!r} is no layer. Write its limit and then its retention, as in 40xs10 or unlimitedxs10, with "
                "no thousands separators."
            )
        units = {"": 1, "k": 1e3, "m": 1e6}
        return cls(float(found[1]) * units[found[2]] if found[1] else None, float(found[3]) * units[found[4]])

    def __str__(self) -> str:
        return f"{'unlimited' if self.limit is None else figure(self.limit)} xs {figure(self.retention)}"

    def kept(self) -> Sharing:
        return Tower([self]).kept()


class Tower(Treaty):
    """Layers that do not overlap, and then a ``quota_share`` of what they leave. Traced layers must be in order."""

    layers: Sequence[Layer]
    quota_share: Real = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.layers, Sequence) or not all(isinstance(layer, Layer) for layer in self.layers):
            raise InputError("A tower needs a list of layers, such as [Layer(limit=40, retention=10)].")
        if is_traced(self.quota_share) or self.quota_share != 0:
            probability(self.quota_share, "`quota_share`", 0.3)
        if is_traced(self.layers):
            return
        vars(self)["layers"] = tuple(sorted(self.layers, key=lambda layer: float(layer.retention)))
        for lower, upper in itertools.pairwise(self.layers):
            top = math.inf if lower.limit is None else lower.retention + lower.limit
            if top > upper.retention * (1 + 1e-12):
                raise InputError(
                    f"The layers {lower} and {upper} overlap, so a claim would be recovered twice. Give the first a "
                    f"limit of at most {figure(upper.retention - lower.retention)}, or raise the second's retention."
                )

    def __str__(self) -> str:
        quota = [f"a {percent(self.quota_share)} quota share"] if self.quota_share else []
        return " and ".join([*map(str, self.layers), *quota])

    def kept(self) -> Sharing:
        xp = jnp if is_traced(self) else np
        edges: list[Real] = [0.0]
        for layer in self.layers:
            edges += [layer.retention] if layer.limit is None else [layer.retention, layer.retention + layer.limit]
        return Sharing(xp.array(edges, float), (1 - self.quota_share) * (np.arange(len(edges)) % 2 == 0))


class QuotaShare(Treaty):
    """The reinsurer pays the fraction ``share`` of every claim."""

    share: Real

    def __post_init__(self) -> None:
        probability(self.share, "The ceded share", 0.3)

    def kept(self) -> Sharing:
        return as_tower(self).kept()


def as_tower(treaty: Treaty | Sequence[Layer] | None) -> Tower:
    """Any treaty, a list of layers, or none, as a tower."""
    if isinstance(treaty, Tower):
        return treaty
    if isinstance(treaty, QuotaShare):
        return Tower((), treaty.share)
    return Tower([treaty] if isinstance(treaty, Layer) else treaty or ())  # type: ignore[arg-type]
