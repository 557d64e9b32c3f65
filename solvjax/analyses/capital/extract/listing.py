"""The amounts of one source, at next year's prices and counted by year."""

from typing import NamedTuple

import numpy as np

from solvjax.analyses.capital.extract.completion import Completion
from solvjax.analyses.capital.extract.periods import Periods
from solvjax.fitting.observation import Observation
from solvjax.inference.bunching import Bunching
from solvjax.models.treaties import Sharing


class Members(NamedTuple):
    """The claims that make up a listing's events. A treaty may apply ``to_each`` of them, and not to their sums.

    ``events`` has the place of each one's event in the listing, or -1 if that is left out.
    """

    amounts: np.ndarray
    to_each: bool
    events: np.ndarray | None = None

    def among(self, is_kept: np.ndarray) -> "Members":
        """When only some of the events stay in the listing."""
        return self._replace(events=np.where(is_kept, np.cumsum(is_kept) - 1, -1)[self.events])

    def by_event(self) -> list[np.ndarray]:
        """The claims of each event in the listing."""
        assert self.events is not None
        order = np.argsort(self.events, kind="stable")
        return np.split(self.amounts[order], np.searchsorted(self.events[order], np.arange(self.events.max() + 1)))[1:]


class Listing(NamedTuple):
    """The ``amounts`` of one source at next year's prices, each with its place among the periods.

    A period's volume is its length times its exposure over next year's, times the share of it that is reported.
    The amounts are events if they have ``members``. A listing of single claims may have a second one of ``events``.
    """

    amounts: np.ndarray
    places: np.ndarray
    periods: Periods
    volumes: np.ndarray
    observation: Observation
    warnings: list[str]
    days: np.ndarray | None = None
    names: np.ndarray | None = None
    """How the user finds each amount: by its row, or by its event's name."""
    kind_of_name: str = "row"
    largest: float | None = None
    completion: Completion | None = None
    is_in_sample: np.ndarray | None = None
    """Which amounts show the sizes, if not all."""
    members: Members | None = None
    events: "Listing | None" = None
    bunching: Bunching | None = None
    open_share: float | None = None
    may_be_few: bool = False
    has_report_dates: bool = False

    @property
    def counts(self) -> np.ndarray:
        """The number of amounts in each period."""
        return np.bincount(self.places, minlength=len(self.volumes))

    @property
    def sample(self) -> np.ndarray:
        """The amounts to which the sizes are fitted."""
        return self.amounts if self.is_in_sample is None else self.amounts[self.is_in_sample]

    @property
    def shows_a_tail(self) -> bool:
        """Whether there are two distinct amounts short of any limit, which is the least that a tail can rest on."""
        return len(np.unique(self.sample[self.sample < self.observation.cap])) > 1

    @property
    def noun(self) -> str:
        """What one amount is."""
        return "event" if self.members else "single claim" if self.events else "claim"

    @property
    def claim_count(self) -> int:
        """The number of claims, with those of any events."""
        own = len(self.members.amounts if self.members else self.amounts)
        return own + (self.events.claim_count if self.events else 0)

    @property
    def ceded_singly(self) -> np.ndarray | None:
        """The claims of these events, if a treaty applies to each of them."""
        return self.members.amounts if self.members and self.members.to_each else None

    def totals(self, sharing: Sharing | None = None) -> np.ndarray:
        """The sum of a party's parts in each period."""
        return np.bincount(
            self.places, self.amounts if sharing is None else sharing.of(self.amounts), len(self.volumes)
        )
