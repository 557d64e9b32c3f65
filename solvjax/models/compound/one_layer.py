"""A party's total where one layer has annual terms, by a two-dimensional Fourier transform.

The total is ``A + h(C)``. ``C`` is the year's sum in the layer, ``h`` the party's terms on it, and ``A`` the sum of its
direct parts. A claim adds to ``A`` up to the retention, then to ``C``, and beyond the limit to ``A`` again. So its
joint transform is made of three one-dimensional ones. The year's is inverted along ``C``, each value of ``C`` is moved
along ``A`` by ``h(C)``, and the sum of those is inverted along ``A``.
"""

import math
from typing import Self

import jax.numpy as jnp
from jax import Array, lax

from solvjax.core.record import static
from solvjax.core.types import Real
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate
from solvjax.models.compound.grid import (
    Grid,
    Outline,
    Sources,
    chance_of_any,
    compounded,
    mean_of,
    placed,
    shared,
    variance_added,
)
from solvjax.models.compound.layer_sum import Lattice, layer_transforms, mean_of_bends
from solvjax.models.compound.total import AnnualTotal
from solvjax.models.compound.transform import Spectrum, claim_transform, complex_product
from solvjax.models.treaties import Share, Sharing
from solvjax.models.treaties.parties import Party
from solvjax.numerics.arrays import materialise
from solvjax.runtime.batches import power_of_two

_ENOUGH_CELLS = 2048


class UnderOneLayer(AnnualTotal):
    """A separable ``party``'s part of the ``gross`` total, on so many ``cells`` by so many ``layer_cells``."""

    gross: AnnualTotal = covariate()
    party: Party = covariate(axes=1)
    cells: int = static()
    layer_cells: int = static()

    @classmethod
    def of(cls, gross: AnnualTotal, party: Party) -> Self:
        """With a grid that grows with the gross total's."""
        cells = gross.cell_count
        return cls(gross, party, min(cells, max(cells // 4, _ENOUGH_CELLS)), power_of_two(math.sqrt(8 * cells)))

    @property
    def sources(self) -> Sources:
        return shared(self.gross.sources, self.party.far_out)

    def _with_half_the_cells(self) -> Self:
        return self.replace_unchecked(cells=self.cells // 2, layer_cells=self.layer_cells // 2)

    def _chance_of_any(self) -> Array:
        """That of any part at all, which the terms may still reduce to nothing."""
        parts = zip(self.party.direct, self.party.annual[0].sharings, strict=True)
        return chance_of_any(shared(self.gross.sources, tuple(part.plus(direct) for direct, part in parts)))  # type: ignore[arg-type]

    def _chance_above_zero(self) -> Array:
        next_to_nothing, coarse = 1e-9 * self._outline().top, self.replace_unchecked(cells=256)
        return coarse._grid(next_to_nothing, coarse._outline()).survival(next_to_nothing)

    def _outline_with(self, chance: Real, slack: Real) -> Outline:
        [(sharings, terms)] = lax.stop_gradient(self.party.annual)
        direct, layer = (
            Outline.of(shared(self.gross.sources, own), chance / 2, slack) for own in (self.party.direct, sharings)
        )
        least, most = terms.of(jnp.stack([layer.floor(), layer.top]))
        return Outline(direct.bulk_mean + least, direct.bulk_variance, direct.top + most)

    def _transformed(self, top: Array, outline: Outline) -> Grid:
        sources, [(sharings, terms)] = self.gross.sources, self.party.annual
        offset, step = placed(top, sources, outline, self.cells)
        spectrum = Spectrum.of(self.cells, step.dtype)
        # A larger sum in the layer puts the total beyond the grid, or changes it no more.
        reach = lax.stop_gradient(terms).inverse(step * (offset + self.cells))
        lattice = Lattice.of(sources, sharings, jnp.asarray(reach), self.layer_cells)
        in_layer, layer_variance = layer_transforms(sources, sharings, lattice)
        at_limit = materialise(lax.complex(*lattice.spectrum.shift(lattice.limit / lattice.step)))

        def of_claim(claim: Share, part: Sharing, of_part: Array) -> tuple[Array, Array, Array]:
            """The joint transform and that of the direct part, each less 1; and the variance that the grid adds."""
            below = claim.sharing.times(jnp.cumsum(part.shares) == 0)
            direct, variance = claim_transform(claim, step, spectrum)
            to_retention, _ = claim_transform(Share(claim.claim, below), step, spectrum)
            at_retention = materialise(lax.complex(*spectrum.shift(below.at_edges()[-1] / step)))
            joint = (
                to_retention[:, None] + at_retention[:, None] * of_part + (direct - to_retention)[:, None] * at_limit
            )
            return materialise(joint), direct, variance

        claims = (source.claim for source in shared(sources, self.party.direct))
        joint, direct, variances = zip(*map(of_claim, claims, sharings, in_layer), strict=True)  # type: ignore[arg-type]
        moves = lattice.under(terms) / step
        least_move = jnp.floor(lax.stop_gradient(moves[0]))
        to_start = spectrum.log_shift(least_move - offset)
        of_year = compounded(sources, joint, to_start[:, None] + lattice.spectrum.log_shift(-lattice.offset))
        by_sum = lattice.split(of_year, compounded(sources, direct, to_start), layer_variance)
        moved = complex_product(materialise((by_sum.real.T, by_sum.imag.T)), spectrum.shift(moves - least_move))
        total = lax.complex(*(materialise(part).sum(axis=0) for part in moved))
        return Grid.from_transform(total, offset, step, spectrum, variance_added(sources, variances))

    def _mean_of_bends(self) -> Array:
        return mean_of_bends(self.gross.sources, self.party.annual, 2 * self.layer_cells)

    def means(self, level: Array) -> Array:
        return super().means(level) + self._mean_of_bends()

    @method
    def mean(self) -> Array:
        return mean_of(self.sources) + self._mean_of_bends()
