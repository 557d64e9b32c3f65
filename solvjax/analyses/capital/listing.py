"""A listing of claims, brought to next year's prices, counted by year, and parted into single claims and events."""

from typing import NamedTuple

import numpy as np

from solvjax.analyses.capital import signs
from solvjax.analyses.capital.basis import Basis
from solvjax.analyses.capital.completion import Completion
from solvjax.analyses.capital.dates import resolution
from solvjax.analyses.capital.events import event_numbers
from solvjax.analyses.capital.extract import Extract, Scope
from solvjax.analyses.capital.periods import Periods
from solvjax.analyses.claim_sizes.claims import only_positive, refuse_below, truncation_warnings
from solvjax.core.errors import InputError
from solvjax.core.text import figure
from solvjax.fitting.estimators.claims import checked_losses
from solvjax.fitting.observation import Observation
from solvjax.inference.bunching import Bunching
from solvjax.inference.tail.quantile import censored_at, pile_warnings
from solvjax.models.treaties import Sharing

_LEAST_DEVELOPED = 0.25


class Members(NamedTuple):
    """The claims that make up a listing's events. A treaty may apply ``to_each`` of them, and not to their sums."""

    amounts: np.ndarray
    to_each: bool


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

    def sharing(self, of_one: Sharing | None) -> Sharing | None:
        """A party's part of one of these amounts. Of events whose claims are ceded singly, it is the observed share."""
        return of_one if of_one is None or self.ceded_singly is None else of_one.on_average(self.ceded_singly)

    def totals(self, of_one: Sharing | None = None) -> np.ndarray:
        """The sum of a party's parts in each period."""
        own = self.sharing(of_one)
        return np.bincount(self.places, self.amounts if own is None else own.of(self.amounts), len(self.volumes))


def _on_common_terms(
    amounts: np.ndarray, factors: np.ndarray, observation: Observation
) -> tuple[np.ndarray, Observation, list[str]]:
    """Which inflated amounts count, and their terms. Only above the highest deductible is every year seen in full."""
    if np.all(factors == 1) or observation.is_complete:
        return np.ones(len(amounts), bool), observation, []
    deductible = None if observation.deductible is None else float(observation.deductible * factors.max())
    limit = None if observation.limit is None else float(observation.limit * factors.min())
    if deductible and limit and limit <= deductible:
        raise InputError("At next year's prices, no amount lies within the terms of every year. Give a later `start`.")
    is_kept = amounts >= (deductible or 0)
    notes = []
    if deductible:
        notes.append(
            f"At next year's prices, every year shows only the claims above {figure(deductible)}. So "
            f"{np.sum(~is_kept):,} smaller ones are left out, and the figures do not cover such claims."
        )
    if limit:
        notes.append(f"At next year's prices the lowest limit is {figure(limit)}. Larger claims count as capped there.")
    return is_kept, Observation.common(deductible, limit), notes


def _places(extract: Extract, periods: Periods) -> np.ndarray:
    return np.zeros(len(extract.claims.values), int) if extract.days is None else periods.places(extract.days)


def _as_if(extract: Extract, periods: Periods, basis: Basis, warnings: list[str]) -> tuple[Extract, Observation]:
    """The claims that count, at next year's prices, and their terms."""
    if extract.days is not None and not (is_inside := periods.holds(extract.days)).all():
        warnings.append(f"{np.sum(~is_inside):,} claims lie outside `start` and `end`, and are left out.")
        extract = extract.only(is_inside)
    is_positive, notes = only_positive(extract.claims, basis.drop_zeros, basis.drop_negative)
    extract = extract.only(is_positive)
    warnings += notes
    if not extract.claims.values.size:
        raise InputError("No claims are left. Check `start` and `end`.")
    observation = Observation.common(basis.deductible, basis.limit)
    refuse_below(extract.claims, basis.deductible)
    amounts = checked_losses(extract.claims, observation)
    warnings += pile_warnings(amounts, censored_at(basis.max_claim, extract.claims, observation))
    factors = basis.price_factors(periods)
    if np.ptp(factors) and truncation_warnings(amounts, basis.deductible):
        warnings.append(
            "The claims crowd against their minimum. If that is a reporting threshold, give it with `deductible`: "
            "otherwise inflation makes the early years look complete where they are not."
        )
    amounts = amounts * factors[_places(extract, periods)]
    is_kept, observation, notes = _on_common_terms(amounts, factors, observation)
    warnings += notes
    if observation.deductible is not None:
        warnings.append("The totals are of the claims that pass the deductible, each from the ground up.")
    if observation.limit is not None and basis.max_claim is None:
        warnings.append(
            "The totals are of uncapped claims, as if `limit` only hid their true size. If it is the most that is "
            "paid, as a policy limit is, give it with `max_claim` instead."
        )
    cap = min(float(observation.cap), basis.max_claim or np.inf)
    observation = Observation.common(observation.deductible, None if cap == np.inf else cap)  # type: ignore[arg-type]
    return extract._replace(claims=extract.claims._replace(values=np.minimum(amounts, cap))).only(is_kept), observation


def _completion(extract: Extract, scope: Scope, warnings: list[str]) -> Completion | None:
    if extract.days is None or extract.reported is None or scope.valuation is None or not len(extract.days):
        return None
    found = Completion.of(extract.days, extract.reported, scope.valuation, scope.periods)
    warnings += found.warnings() if found else []
    return found if found and found.is_usable else None


def _row_names(extract: Extract) -> np.ndarray:
    claims = extract.claims
    labels = np.arange(len(claims.values)) if claims.labels is None else np.asarray(claims.labels)
    return np.char.add(f"{claims.unit} ", labels.astype(str))


def _of_single_claims(extract: Extract, scope: Scope, basis: Basis, observation: Observation) -> Listing:
    amounts, days, periods = extract.claims.values, extract.days, scope.periods
    volumes = periods.lengths * basis.exposures(periods)
    found = Listing(amounts, _places(extract, periods), periods, volumes, observation, [], days, _row_names(extract))
    if days is not None and len(days) and resolution(days) == "datetime64[D]":
        found = found._replace(bunching=Bunching.of(days))
    if completion := _completion(extract, scope, found.warnings):
        is_in_sample, notes = completion.unbiased_sample(amounts, days, extract.reported)  # type: ignore[arg-type]
        found.warnings.extend(notes)
        found = found._replace(
            volumes=volumes * completion.shares()[0], completion=completion, is_in_sample=is_in_sample
        )
    return found._replace(largest=basis.max_claim)


def _of_events(extract: Extract, numbers: np.ndarray, scope: Scope, basis: Basis) -> Listing:
    """A larger book has as many events, but each has more claims. So the exposure scales their sizes."""
    periods = scope.periods
    order = np.arange(len(numbers)) if extract.days is None else np.argsort(extract.days, kind="stable")
    firsts = order[np.unique(numbers[order], return_index=True)[1]]
    places, days = _places(extract, periods)[firsts], None if extract.days is None else extract.days[firsts]
    totals = np.bincount(numbers, extract.claims.values)
    if basis.max_event is not None and np.mean(totals > basis.max_event) > 0.1:
        raise InputError(
            f"{np.sum(totals > basis.max_event):,} events exceed the largest possible one, and reach "
            f"{figure(totals.max())}. Raise `max_event`."
        )
    totals = totals / basis.exposures(periods)[places]
    warnings = []
    if days is not None and (completion := _completion(extract, scope, [])):
        shares = np.maximum(completion.share_at(days), _LEAST_DEVELOPED)
        totals = totals / shares
        if shares.min() < 0.95:
            warnings.append(
                f"Recent events are raised for claims not yet reported, by up to {1 / shares.min():.2g} times."
            )
    if basis.max_event is not None and totals.max() > basis.max_event:
        warnings.append(
            f"{np.sum(totals > basis.max_event):,} events exceed `max_event` as if next year, and count as it."
        )
    names = np.full(len(firsts), "event") if extract.events is None else np.char.add("event ", extract.events[firsts])
    members = Members(extract.claims.values, basis.layer_per == "claim")
    amounts, observation = np.minimum(totals, basis.max_event or np.inf), Observation.common(None, basis.max_event)
    own = amounts, places, periods, periods.lengths, observation, warnings, days, names, basis.max_event
    return Listing(*own, members=members)


def _above(listing: Listing, threshold: float | None, warnings: list[str]) -> Listing:
    """The amounts above a large-loss threshold."""
    if threshold is None:
        return listing
    is_kept = listing.amounts > threshold
    if not is_kept.all():
        warnings.append(
            f"{np.sum(~is_kept):,} {listing.noun}s of at most {figure(threshold)} at next year's prices are left out. "
            "The figures are for the larger ones alone, each from the ground up."
        )
    columns = {name: getattr(listing, name) for name in ("amounts", "places", "days", "names", "is_in_sample")}
    kept = {name: None if values is None else values[is_kept] for name, values in columns.items()}
    terms = Observation.common(max(threshold, float(listing.observation.floor)), listing.observation.limit)  # type: ignore[arg-type]
    return listing._replace(**kept, observation=terms)  # type: ignore[arg-type]


def prepared(extract: Extract, scope: Scope, basis: Basis, may_be_few: bool = False) -> Listing:
    """The checked listing. It ``may_be_few`` claims if it is one line of several."""
    warnings = [*scope.periods.notes(), *scope.notes]
    extract, observation = _as_if(extract, scope.periods, basis, warnings)
    amounts = extract.claims.values
    numbers, notes = event_numbers(len(amounts), extract.events, extract.days, basis.event_hours)
    warnings += notes
    is_single = numbers < 0
    found = _of_single_claims(extract.only(is_single), scope, basis, observation)
    found = _above(found._replace(may_be_few=may_be_few), basis.above, warnings)
    if not is_single.all():
        events = _above(_of_events(extract.only(~is_single), numbers[~is_single], scope, basis), basis.above, warnings)
        warnings += events.warnings
        events = events._replace(warnings=[], may_be_few=True)
        if events.amounts.size and found.amounts.size:
            warnings += signs.drift_warnings(events.amounts, events.places, "event")
            found = found._replace(events=events, may_be_few=True)
        elif events.amounts.size:
            found = events
    elif basis.max_event is not None:
        warnings.append("There are no events, so `max_event` is not used.")
    if not found.amounts.size:
        raise InputError("No claims are left. Check `start`, `end`, `above` and the `deductible`.")

    in_sample = slice(None) if found.is_in_sample is None else found.is_in_sample
    warnings += found.warnings + signs.drift_warnings(found.amounts[in_sample], found.places[in_sample], found.noun)
    warnings += signs.lone_claim_warnings(extract.claims, _places(extract, scope.periods), scope.periods)
    if basis.exposure is not None and scope.periods.lengths.min() < 1:
        warnings.append(
            "The `exposure` of a part year is taken to be that of the whole year. If it is not, annualise it."
        )
    if not found.members:
        warnings += signs.empty_year_warnings(
            found.counts + (found.events.counts if found.events else 0), scope.periods
        )
    warnings += signs.season_warnings(extract.days, scope.periods) + signs.open_claim_warnings(amounts, extract.is_open)
    open_share = None if extract.is_open is None else float(amounts[extract.is_open].sum() / amounts.sum())
    return found._replace(warnings=warnings, open_share=open_share, has_report_dates=extract.reported is not None)
