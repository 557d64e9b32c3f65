"""What a programme leaves one party of a year's claims, in piecewise linear functions alone.

A year has one or two sources of amounts: single claims, and events. Each party's total is a function of a few sums
over those amounts.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from solvjax.core.checks import is_traced
from solvjax.core.record import Record, static
from solvjax.core.types import Floats, Real
from solvjax.models.treaties.sharing import Sharing
from solvjax.models.treaties.tower import Tower

Sharings = tuple[Sharing | None, ...]
"""A part of an amount from each source, or None for all of it."""
Members = Sequence[Floats | None]
"""For each source: the claims of its events if the layers for each risk apply to those singly, and else None."""


class AnnualPart(NamedTuple):
    """A layer's part of an amount from each source, and a party's ``terms`` on the year's sum of those parts."""

    sharings: tuple[Sharing, ...]
    terms: Sharing


class Party(Record):
    """A party's total. It is the sum of its ``direct`` part of each amount, of its ``annual`` parts, and of what it
    gets from a stop loss on another party's total. An ``overall`` sharing then applies to that sum.

    If it ``is_separable``, it has one annual part, and its direct part stays level wherever that one rises. If it
    ``bears_a_deductible``, that part's terms may rise steeply at first and then hardly at all.
    """

    direct: Sharings
    annual: tuple[AnnualPart, ...] = ()
    stop_loss_on: "tuple[Party, Sharing] | None" = None
    overall: Sharing | None = None
    is_separable: bool = static(default=False)
    bears_a_deductible: bool = static(default=False)

    @classmethod
    def gross(cls, tower: Tower, members: Members) -> Self:
        """All of every amount. Without annual terms it has the net party's shapes, and so shares its compiled code."""
        if tower.has_annual_terms or tower.is_empty:
            return cls((None,) * len(members))
        return cls(tuple(tower.division().left.whole() for _ in members))

    @classmethod
    def net(cls, tower: Tower, members: Members, separating: bool = True) -> Self:
        """What the insurer keeps, with the reinstatement premiums that it pays."""
        kept = tower.kept_after_layers
        annual = []
        for place, layer in enumerate(tower.every_layer):
            if layer.has_annual_terms:
                recovery, charge = layer.annual_terms()
                borne = recovery.rest().plus(charge.times(0.0 if layer.premium is None else layer.premium))
                annual.append(AnnualPart(in_layer(tower, members, place), borne.times(kept * layer.share)))
        direct = tuple(tower.division(own).left.times(kept) for own in members)
        overall = tower.stop_loss.of_total().rest() if tower.stop_loss else None
        has_deductible = any(layer.aggregate_deductible is not None for layer in tower.every_layer)
        party = cls(direct, tuple(annual), overall=overall, bears_a_deductible=has_deductible)
        return party._separated_if(separating and _can_be_separated(tower, members))

    @classmethod
    def ceded(cls, tower: Tower, members: Members) -> Self:
        """What the reinsurers pay together, before any premium."""
        kept, layers = tower.kept_after_layers, tower.every_layer
        if tower.stop_loss and not layers:
            recovery, rest = tower.stop_loss.of_total(), 1 - tower.quota_share
            return cls(
                (None,) * len(members), overall=Sharing(recovery.edges / rest, 1 - rest + rest * recovery.shares)
            )
        is_alone = len(layers) == 1 and not (tower.stop_loss or is_traced(tower.quota_share) or tower.quota_share)
        if is_alone and layers[0].has_annual_terms:
            return cls(in_layer(tower, members, 0), overall=layers[0].annual_terms()[0].times(layers[0].share))

        direct = [tower.division(own).left.times(kept).rest() for own in members]
        annual = []
        for place, layer in enumerate(layers):
            if layer.has_annual_terms:
                parts, placed = in_layer(tower, members, place), kept * layer.share
                direct = [own.plus(part.times(-placed)) for own, part in zip(direct, parts, strict=True)]
                annual.append(AnnualPart(parts, layer.annual_terms()[0].times(placed)))
        party = cls(tuple(map(_without_rounding, direct)), tuple(annual))
        if tower.stop_loss:
            subject = cls.net(tower.replace_unchecked(stop_loss=None), members)
            return party.replace(stop_loss_on=(subject, tower.stop_loss.of_total()))
        return party._separated_if(_can_be_separated(tower, members))

    def _separated_if(self, is_possible: bool) -> Self:
        """The same party, with its direct share of the one annual layer counted among that layer's terms."""
        if not is_possible:
            return self
        [(parts, terms)] = self.annual
        direct: list[Sharing] = list(self.direct)  # type: ignore[arg-type]
        ratio: Real = (direct[0].shares * (parts[0].shares > 0)).sum() / parts[0].shares.sum()
        level = tuple(own.times(part.shares == 0) for own, part in zip(direct, parts, strict=True))
        annual = AnnualPart(parts, terms.replace(shares=terms.shares + ratio))
        return self.replace(direct=level, annual=(annual,), is_separable=True)

    @property
    def needs_simulation(self) -> bool:
        """Whether the total depends on more than two sums, or on two that no transform separates."""
        return self.stop_loss_on is not None or (bool(self.annual) and not self.is_separable)

    @property
    def summed(self) -> list[Sharings]:
        """The parts on whose sums over the year the total depends."""
        own: list[Sharings] = [self.direct, *(part.sharings for part in self.annual)]
        return own + (self.stop_loss_on[0].summed if self.stop_loss_on else [])

    def of_sums(self, sums: Sequence[Floats]) -> Floats:
        """The total, from the sums of the parts that are ``summed``."""
        total = sums[0]
        for part, in_layer in zip(self.annual, sums[1:], strict=False):
            total = total + part.terms.of(in_layer)
        if self.stop_loss_on:
            subject, recovery = self.stop_loss_on
            total = total + recovery.of(subject.of_sums(sums[1 + len(self.annual) :]))
        return total if self.overall is None else self.overall.of(total)

    @property
    def before_overall(self) -> Self:
        """The party without its ``overall`` sharing."""
        return self.replace(overall=None)

    @property
    def far_out(self) -> Sharings:
        """The part of each amount by which the sum grows once every annual term has been passed."""
        sharings: list[Sharing] = list(self.direct)  # type: ignore[arg-type]
        further = [(part.sharings, part.terms) for part in self.annual]
        if self.stop_loss_on:
            further.append((self.stop_loss_on[0].far_out, self.stop_loss_on[1]))  # type: ignore[arg-type]
        for parts, terms in further:
            sharings = [own.plus(part.times(terms.shares[-1])) for own, part in zip(sharings, parts, strict=True)]
        return tuple(sharings)


def in_layer(tower: Tower, members: Members, place: int) -> tuple[Sharing, ...]:
    """The part of an amount from each source that lies in one of ``every_layer``, taken whole."""
    return tuple(tower.division(own).in_layers[place] for own in members)


def _without_rounding(sharing: Sharing) -> Sharing:
    """A share that should have cancelled must be zero, or a heavy tail would pass through it."""
    return sharing.times(abs(sharing.shares) > 8 * np.finfo(sharing.shares.dtype).eps)


def _can_be_separated(tower: Tower, members: Members) -> bool:
    annual = [layer for layer in tower.every_layer if layer.has_annual_terms]
    if len(annual) != 1 or (tower.layers and tower.event_layers):
        return False
    return not tower.layers or all(own is None for own in members)
