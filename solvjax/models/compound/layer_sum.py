"""The year's sum of the losses in one layer, on a lattice on which the layer's limit lies.

That sum has atoms at whole numbers of limits, and the annual terms bend there too. Sharing those atoms between two
points would blur just the years in which the cover runs out.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.types import Floats
from solvjax.models.compound.grid import (
    Outline,
    Sources,
    added,
    compounded,
    placed,
    shared,
    usable_cells,
    variance_added,
)
from solvjax.models.compound.transform import Spectrum, claim_transform
from solvjax.models.treaties import Share, Sharing
from solvjax.models.treaties.parties import AnnualPart
from solvjax.numerics.arrays import materialise

_TILT = 0.25
"""Less than a total's, since the two multiply the rounding errors together."""
_BOUND_CELLS = 16
_BY_ONE_CLAIM = 1e-6
"""A sum as rare as this is taken to be one large claim's."""


def _chernoff_bound(sources: Sources, cap: Array, outline: Outline, log_odds: float) -> Array:
    """An amount that the sum of the claims, each capped, exceeds with a probability below ``exp(-log_odds)``."""
    step = cap / _BOUND_CELLS
    of_normal = jnp.sqrt(2 * log_odds / (outline.bulk_variance + (cap / 100) ** 2))
    exponents = jnp.minimum(of_normal, 12 / cap) * np.geomspace(1 / 256, 1, 24)
    rises = materialise(jnp.diff(materialise(jnp.exp(exponents[:, None] * step * np.arange(_BOUND_CELLS + 1)))))

    def log_moments(source: tuple) -> Array:
        frequency, claim = source
        probabilities = materialise(
            jnp.diff(materialise(claim.limited_mean(step * np.arange(_BOUND_CELLS + 1.0)))) / step
        )
        excess = materialise((rises * probabilities).sum(axis=1))
        is_finite = excess * (frequency.variance_ratio - 1) < 0.99
        return jnp.where(is_finite, frequency.log_generating(excess, 0 * excess)[0], np.inf)

    return ((added(map(log_moments, sources)) + log_odds) / exponents).min()


class Lattice(NamedTuple):
    """The sums ``step * (offset + j)``, for ``j`` up to the usable cells. The last point stands for all larger sums."""

    offset: Array
    step: Array
    limit: Array
    """Of the layer, or zero if it has none."""
    has_floor: Array
    spectrum: Spectrum

    @classmethod
    def of(cls, sources: Sources, sharings: tuple[Sharing, ...], reach: Array, cells: int) -> Self:
        """For the layer with these parts of the sources' claims.

        It ends at ``reach``, or where sums become too rare.
        """
        limit = jnp.where(sharings[0].shares[-1] > 0, 0, sharings[0].at_edges()[-1])
        claims, fixed_limit, reach = lax.stop_gradient((shared(sources, sharings), limit, reach))
        outline = Outline.of(claims, 0.5, 0)
        is_bounded = jnp.array([own.shares[-1] == 0 for own in sharings]).all() & (fixed_limit > 0)
        largest = jnp.array([lax.stop_gradient(own).at_edges()[-1] for own in sharings]).max()
        bound = _chernoff_bound(claims, jnp.where(is_bounded, largest, 1), outline, 3.5 * np.log(min(cells, 512)))
        offset, step = placed(jnp.where(is_bounded, jnp.minimum(bound, reach), reach), claims, outline, cells)
        in_limit = jnp.floor(fixed_limit / step)
        aligned = jnp.where(in_limit > 0, limit / jnp.maximum(in_limit, 1), step)
        offset = jnp.maximum(jnp.floor(offset * step / lax.stop_gradient(aligned)), 0)
        spectrum = Spectrum.of(cells, step.dtype, _TILT, is_whole=True)
        return cls(*materialise((offset, aligned, limit, outline.has_floor)), spectrum)

    @property
    def sums(self) -> Array:
        """The points."""
        return self.step * (self.offset + np.arange(usable_cells(self.spectrum.cells) + 1))

    def split(self, transform: Array, whole: Array, variance: Array) -> Array:
        """From a transform along the last axis to its part at each point. The last gets what those leave of ``whole``.

        The ``variance`` that the lattice adds is taken out only if claims are so many that the sum has no atoms.
        """
        lag = self.spectrum.lag
        corrected = materialise(transform * (1 - jnp.where(self.has_floor, variance, 0) / 2 * (lag**2 / (1 + lag))))
        parts = (jnp.fft.ifft(corrected) * (1 / self.spectrum.decay))[..., : usable_cells(self.spectrum.cells)]
        return jnp.concatenate([parts, (whole - parts.sum(axis=-1))[..., None]], axis=-1)

    def under(self, terms: Sharing) -> Array:
        """The terms at each point. Their derivatives are those of bends that are rounded over a step each way."""
        beyond = (self.sums[:, None] - terms.edges[1:]) / self.step
        rounding = self.step * jnp.maximum(1 - abs(beyond), 0) ** 3 / 6
        rounded = terms.shares[0] * self.sums + (self.step * (beyond + abs(beyond)) / 2 + rounding) @ jnp.diff(
            terms.shares
        )
        return lax.stop_gradient(terms.of(self.sums) - rounded) + rounded


class LayerSum(NamedTuple):
    """The ``probabilities`` of the year's sum in a layer, at the points of a lattice."""

    lattice: Lattice
    probabilities: Array

    @classmethod
    def of(cls, sources: Sources, sharings: tuple[Sharing, ...], reach: Floats, cells: int) -> Self:
        """Up to ``reach``."""
        return cls.on(Lattice.of(sources, sharings, jnp.asarray(reach), cells), sources, sharings)

    @classmethod
    def on(cls, lattice: Lattice, sources: Sources, sharings: tuple[Sharing, ...]) -> Self:
        """On a given lattice."""
        transforms, variance = layer_transforms(sources, sharings, lattice)
        total = compounded(sources, transforms, lattice.spectrum.log_shift(-lattice.offset))
        return cls(lattice, lattice.split(total, jnp.ones(()), variance).real)

    def mean_under(self, terms: Sharing) -> Array:
        """The mean of terms that stay level beyond the lattice."""
        return self.probabilities @ self.lattice.under(terms)


def layer_transforms(sources: Sources, sharings: tuple[Sharing, ...], lattice: Lattice) -> tuple[list[Array], Array]:
    """The transform, less 1, of the layer's part of each source's claim; and the variance that the lattice adds."""
    parts = (Share(claim, own) for (_, claim), own in zip(sources, sharings, strict=True))
    transforms, variances = zip(*(claim_transform(part, lattice.step, lattice.spectrum) for part in parts), strict=True)
    return list(transforms), variance_added(sources, variances)


def scales(sources: Sources, sharings: tuple[Sharing, ...]) -> tuple[Array, Array]:
    """The least and the greatest reach that a lattice needs: a usual claim in the layer, and a very rare sum."""
    claims = lax.stop_gradient(shared(sources, sharings))
    usual = added(claim.inverse_survival(jnp.maximum(claim.survival(0.0) / 2, 1e-30)) for _, claim in claims)
    return usual, jnp.maximum(Outline.of(claims, _BY_ONE_CLAIM, 2).top, usual)


def limited_sums(sources: Sources, sharings: tuple[Sharing, ...], caps: Floats, cells: int) -> Array:
    """The mean of the layer's sum, capped at each amount.

    Each has a lattice of its own, since a deductible may be a millionth of the cover.
    """
    least, most = scales(sources, sharings)
    within = jnp.minimum(caps, most)

    def up_to(cap: Array) -> Array:
        return LayerSum.of(sources, sharings, jnp.maximum(cap, least / 8), cells).mean_under(Sharing.up_to(cap))

    ends = jnp.stack([caps, within])
    of_claims = added(frequency.rate * claim.limited_mean(ends) for frequency, claim in shared(sources, sharings))
    return jax.vmap(up_to)(within) + of_claims[0] - of_claims[1]


def mean_of_bends(sources: Sources, parts: tuple[AnnualPart, ...], cells: int) -> Array:
    """What annual terms add to the mean of a party's total, beyond its parts ``far_out``."""
    return added(
        -jnp.diff(terms.shares) @ limited_sums(sources, sharings, terms.edges[1:], cells) for sharings, terms in parts
    )
