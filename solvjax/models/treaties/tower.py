"""A whole programme, and how it divides one claim or event."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from solvjax.core.checks import is_traced, probability
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.text import figure, percent
from solvjax.core.types import Floats, Real
from solvjax.models.treaties.layers import Layer, StopLoss, Treaty, no_share_of_one_claim
from solvjax.models.treaties.sharing import Sharing, as_vector, middles
from solvjax.numerics.arrays import library_of


class Division(NamedTuple):
    """Of one amount, on common edges: the part ``in_layers``, for each whole layer, and what their shares leave.

    It is before annual terms, and before a quota share that comes after the layers.
    """

    in_layers: list[Sharing]
    left: Sharing


def _in_order(layers: Sequence[Layer]) -> Sequence[Layer]:
    if not isinstance(layers, Sequence) or not all(isinstance(layer, Layer) for layer in layers):
        raise InputError("A tower needs a list of layers, such as [Layer(limit=40, retention=10)].")
    if is_traced([layer.edges for layer in layers]):
        return tuple(layers)
    ordered = tuple(sorted(layers, key=lambda layer: float(layer.retention)))
    for lower, upper in itertools.pairwise(ordered):
        top = math.inf if lower.limit is None else lower.retention + lower.limit
        if top > upper.retention * (1 + 1e-12):
            raise InputError(
                f"The layers {lower.name} and {upper.name} overlap, so a claim would be recovered twice. Give the "
                f"first a limit of at most {figure(upper.retention - lower.retention)}, or raise the other's retention."
            )
    return ordered


def _covered_by(layers: Sequence[Layer]) -> tuple[Floats, list[np.ndarray]]:
    """The edges of layers that are in order, from zero; and for each layer, a 1 at its own stretch."""
    edges = as_vector([0.0, *(edge for layer in layers for edge in layer.edges)])
    return edges, [1.0 * (np.arange(edges.size) == 2 * place + 1) for place in range(len(layers))]


def _less(subject: Sharing, layers: Sequence[Layer], parts: list[Sharing]) -> Sharing:
    for layer, part in zip(layers, parts, strict=True):
        subject = subject.plus(part.times(-layer.share))
    return subject


class Tower(Treaty):
    """A reinsurance programme. Each part inures to the benefit of the later ones, in this order:

    1. the ``layers``, for each risk;
    2. the ``event_layers``, for each event or single claim, which deem the first to pay without annual terms;
    3. the ``quota_share``, which also takes its share of the layers' premiums;
    4. the ``stop_loss``, on the year's total with its reinstatement premiums.

    Args:
        layers: Per-risk excess-of-loss layers. They must not overlap, and traced ones must be given in order.
        quota_share: The share ceded, from 0 to below 1.
        event_layers: Per-event, or catastrophe, excess-of-loss layers, under the same rules.
        stop_loss: A stop loss, or None.
        quota_share_first: Whether the quota share comes before the layers instead.

    Raises:
        InputError: If layers of one kind overlap, or a part is invalid.

    Examples:
        >>> import solvjax as sj
        >>> sj.Tower([sj.Layer(40, 10)], quota_share=0.5).recoveries([5, 25, 90]).tolist()
        [2.5, 20.0, 65.0]
        >>> str(sj.Tower([sj.Layer(40, 10, reinstatements=2), sj.Layer(None, 50)], quota_share=0.3))
        '40 xs 10 (2 free reinstatements) and unlimited xs 50 and a 30% quota share'
    """

    layers: Sequence[Layer] = ()
    quota_share: Real = 0.0
    event_layers: Sequence[Layer] = ()
    stop_loss: StopLoss | None = None
    quota_share_first: bool = static(default=False)

    def __post_init__(self) -> None:
        vars(self).update(layers=_in_order(self.layers), event_layers=_in_order(self.event_layers))
        if is_traced(self.quota_share) or self.quota_share != 0:
            probability(self.quota_share, "`quota_share`", 0.3)
        if not isinstance(self.stop_loss, StopLoss | None):
            raise InputError("`stop_loss` must be one, such as StopLoss(limit=500, retention=1000).")

    def __str__(self) -> str:
        quota = [f"a {percent(self.quota_share)} quota share"] if self.quota_share else []
        layers = [*map(str, self.layers), *(f"{layer} for each event" for layer in self.event_layers)]
        ordered = quota + layers if self.quota_share_first else layers + quota
        return " and ".join(ordered + ([str(self.stop_loss)] if self.stop_loss else []))

    @property
    def is_empty(self) -> bool:
        """Whether nothing is ceded."""
        return not (self.every_layer or self.quota_share or self.stop_loss)

    @property
    def every_layer(self) -> list[Layer]:
        """Those for each risk, and then those for each event."""
        return [*self.layers, *self.event_layers]

    @property
    def has_annual_terms(self) -> bool:
        """Whether what a claim costs the insurer depends on the year's other claims."""
        return self.stop_loss is not None or any(layer.has_annual_terms for layer in self.every_layer)

    @property
    def kept_after_layers(self) -> Real:
        """The insurer's share of what the layers leave."""
        return 1.0 if self.quota_share_first else 1 - self.quota_share

    def with_layers(self, layers: Sequence[Layer]) -> Self:
        """The programme with others in the place of ``every_layer``."""
        count = len(self.layers)
        return self.replace_unchecked(layers=tuple(layers[:count]), event_layers=tuple(layers[count:]))

    @property
    def names(self) -> list[str]:
        """Those of ``every_layer``."""
        return [layer.name for layer in self.layers] + [f"{layer.name}, each event" for layer in self.event_layers]

    @property
    def leading_layers(self) -> Sequence[Layer]:
        """The layers whose terms are varied: those for each risk, or else those for each event."""
        return self.layers or self.event_layers

    def with_leading(self, change: Callable[[Layer], Layer]) -> Self:
        """The programme with each of its ``leading_layers`` changed."""
        return self.with_layers([*map(change, self.leading_layers), *self.every_layer[len(self.leading_layers) :]])

    def raised_by(self, shift: Real) -> Self:
        """The programme with higher retentions in its ``leading_layers``, and the same limits."""
        return self.with_leading(lambda layer: layer.replace_unchecked(retention=layer.retention + shift))

    def division(self, members: Floats | None = None) -> Division:
        """How one amount is divided. If it is an event, each layer for a risk takes its share of these ``members``."""
        kept_first = 1 - self.quota_share if self.quota_share_first else 1.0
        edges, stretches = _covered_by(self.layers)
        subject = Sharing(edges / kept_first, kept_first * np.ones(edges.size))
        parts = [subject.times(stretch) for stretch in stretches]
        if members is not None:
            parts = [part.on_average(members) for part in parts]
        left = _less(subject, self.layers, parts)
        if not self.event_layers:
            return Division(parts, left)

        xp = library_of(self, members)
        of_events, stretches = _covered_by(self.event_layers)
        edges = xp.sort(xp.append(left.edges, left.inverse(of_events[1:])))
        inside = left.of(middles(edges))
        parts, left = [part.on(edges) for part in parts], left.on(edges)
        event_parts = [left.times(Sharing(of_events, stretch).share_at(inside)) for stretch in stretches]
        return Division(parts + event_parts, _less(left, self.event_layers, event_parts))

    def kept(self) -> Sharing:
        if self.has_annual_terms:
            raise no_share_of_one_claim("The programme has annual terms")
        return self.division().left.times(self.kept_after_layers)


class QuotaShare(Treaty):
    """A quota share: proportional reinsurance, which cedes the same fraction of every claim.

    Args:
        share: The fraction ceded, strictly between 0 and 1.

    Raises:
        InputError: If the share is out of range.

    Examples:
        >>> import solvjax as sj
        >>> sj.QuotaShare(0.25).recoveries([4, 100]).tolist()
        [1.0, 25.0]
    """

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
    if isinstance(treaty, StopLoss):
        return Tower(stop_loss=treaty)
    return Tower([treaty] if isinstance(treaty, Layer) else treaty or ())  # type: ignore[arg-type]
