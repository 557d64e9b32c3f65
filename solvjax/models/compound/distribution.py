"""A compound distribution, and the choice of how its total is computed under a treaty."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from solvjax.core.checks import is_traced, whole
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.parameters import covariate
from solvjax.models.compound.grid import Source, Sources, added, cells_for, shared
from solvjax.models.compound.one_layer import UnderOneLayer
from solvjax.models.compound.simulated import SimulatedTotal
from solvjax.models.compound.total import AnnualTotal
from solvjax.models.compound.year import ShareOfYear, Year
from solvjax.models.counts import Frequency
from solvjax.models.spliced import reported_claims
from solvjax.models.treaties import Layer, Treaty, as_tower
from solvjax.models.treaties.parties import Party

_USUAL_CELLS, _MOST_CELLS = 8192, 2**22


def _cells_for(sources: Sources) -> int:
    """The usual number of cells, or more for so many claims that a cell would be as wide as one of them."""
    rate = added(source.frequency.rate for source in sources)
    return _USUAL_CELLS if is_traced(rate) else min(cells_for(16 * float(np.max(rate)), _USUAL_CELLS), _MOST_CELLS)


class GrossTotal(AnnualTotal):
    """A year of whole claims, to which a treaty can be applied."""

    def net(self, treaty: Treaty | Sequence[Layer]) -> Year:
        """The aggregate loss net of reinsurance, with the reinstatement premiums that the insurer pays.

        It is exact up to the grid: one layer with annual terms takes a two-dimensional FFT. Several such layers are
        simulated, by importance-sampled quasi-Monte Carlo. ``quantile_error`` gives the error in either case.

        Args:
            treaty: A treaty, or a list of layers.

        Returns:
            The distribution of the year's net total.
        """
        return total_under(Party.net(as_tower(treaty), [None] * len(self.sources)), self.sources, self.cell_count)

    def ceded(self, treaty: Treaty | Sequence[Layer]) -> Year:
        """The aggregate loss ceded to the reinsurers, before any premium. It is computed as ``net`` is.

        Args:
            treaty: A treaty, or a list of layers.

        Returns:
            The distribution of the year's recoveries.
        """
        return total_under(Party.ceded(as_tower(treaty), [None] * len(self.sources)), self.sources, self.cell_count)


class Compound(GrossTotal):
    r"""The aggregate loss of the collective risk model, $S = X_1 + \dots + X_N$, with independent claims and count.

    It is computed by the fast Fourier transform (FFT) with exponential tilting, on a grid that is fitted around
    whatever is asked for. An array of amounts or levels shares 16 such grids. Beyond a survival probability of 1e-7,
    the total is taken to grow as the largest claim does. Everything can be differentiated twice in the parameters and
    in a treaty's terms.

    Args:
        frequency: The distribution of the count $N$: a ``Poisson`` or a ``NegativeBinomial``.
        claim: The severity: the distribution of one non-negative claim, or a fit. A fit stands for the claims above
            its deductible, and a tail's fit keeps the observed losses below its threshold.
        cells: The size of the grid: a multiple of 16, from 256 to $2^{22}$. The default grows with a rate above
            16,384, unless that is traced.

    Raises:
        InputError: If an argument is not of that kind.

    Examples:
        >>> import solvjax as sj
        >>> round(float(sj.Compound(sj.Poisson(100), sj.Lognormal(0, 2)).quantile(0.999)))
        5853
    """

    frequency: Frequency = covariate()
    claim: Distribution = covariate()
    cells: int = static(default=_USUAL_CELLS)

    def __post_init__(self) -> None:
        if not isinstance(self.frequency, Frequency):
            raise InputError("The frequency must be a Poisson or a NegativeBinomial, as in Poisson(rate=197).")
        if whole(self.cells, "cells", 256, _MOST_CELLS) % 16:
            raise InputError(f"cells is {self.cells:,}, but must be a multiple of 16. A power of two is quickest.")
        vars(self)["claim"] = reported_claims(self.claim)
        if self.cells == _USUAL_CELLS:
            vars(self)["cells"] = _cells_for(self.sources)

    @property
    def sources(self) -> Sources:
        return [Source(self.frequency, self.claim)]


class CompoundSum(GrossTotal):
    """The sum of independent compound totals, such as those of the single claims and of the events."""

    parts: tuple[Compound, ...] = covariate()
    cells: int = static(default=_USUAL_CELLS)

    @property
    def sources(self) -> Sources:
        return [source for part in self.parts for source in part.sources]


def total_of(sources: Sources, cells: int | None = None) -> GrossTotal:
    """The distribution of the total of sources that are known to be valid."""
    cells = cells or _cells_for(sources)
    parts = tuple(Compound.unchecked(frequency=frequency, claim=claim, cells=cells) for frequency, claim in sources)
    return parts[0] if len(parts) == 1 else CompoundSum.unchecked(parts=parts, cells=cells)


def total_under(party: Party, sources: Sources, cells: int | None = None) -> Year:
    """The distribution of a party's total, by the most exact method that its terms allow."""
    cells = cells or _cells_for(sources)
    if party.overall is not None:
        return ShareOfYear(total_under(party.before_overall, sources, cells), party.overall)
    if party.needs_simulation:
        return SimulatedTotal.of(total_of(sources, cells), party)
    if party.annual:
        return UnderOneLayer.of(total_of(sources, cells), party)
    return total_of(shared(sources, party.direct), cells)
