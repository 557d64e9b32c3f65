"""Next year's total for one line of business, with the error of its counts and of its claim sizes."""

import dataclasses
import functools
import math
from collections.abc import Collection, Iterator
from typing import Self

import jax
import numpy as np

from solvjax.analyses.capital.extract.listing import Listing
from solvjax.analyses.capital.figures import YearFigures
from solvjax.analyses.capital.settings import Settings
from solvjax.analyses.capital.sizes import BATCH, FamilySizes, ObservedSizes, Sizes, TailSizes
from solvjax.capital.replicated_years import (
    POINTS,
    Models,
    Years,
    points_among,
    replicated_years,
    upper_end_error,
    with_close_points,
)
from solvjax.capital.thinning import Thinning, thinned_years
from solvjax.core.errors import InputError
from solvjax.core.types import Progress
from solvjax.fitting.general.search import repeated
from solvjax.inference.counts import CountFit, fit_counts
from solvjax.inference.tail.quantile import Interval
from solvjax.models.compound import Year, total_of, total_under
from solvjax.models.compound.grid import Source, cells_for
from solvjax.models.treaties import Tower
from solvjax.models.treaties.parties import Members, Party
from solvjax.runtime.threads import one_blas_thread

MOST_UNASKED = 32 * BATCH
"""The most replicates that are drawn if their number is not given."""
_MOST_SIMULATED = 4 * BATCH
"""The same where each replicate is itself a simulation."""
_WANTED_ERROR = 0.044
"""Of an upper end. Its estimate is itself noisy, so this keeps the true one under 5%."""
_PILOT = 256
_FOR_EACH_PART = 512
LEAST_CELLS = 256


@dataclasses.dataclass(frozen=True)
class Forecast:
    """The fitted counts and sizes of a ``listing``, and of its ``events``. ``stream`` keeps lines' draws apart."""

    listing: Listing
    counts: CountFit
    sizes: Sizes
    settings: Settings
    stream: int = 0
    events: "Forecast | None" = None

    @classmethod
    def of(cls, listing: Listing, settings: Settings, stream: int = 0) -> Self:
        """Fit both, for each source. A named model and ``k`` are for the single claims."""
        history = listing.periods.years, listing.counts, listing.volumes
        errors = listing.completion and listing.completion.log_errors(settings.seed)
        counts = fit_counts(
            *history, settings.counts, settings.trend, target=listing.periods.target, volume_errors=errors
        )
        sizes: Sizes
        if listing.may_be_few and not listing.shows_a_tail:
            sizes = ObservedSizes.of(listing)
        elif settings.model is None:
            sizes = TailSizes.of(listing, settings.k, settings.prior, settings.seed)
        else:
            sizes = FamilySizes.of(listing, settings.model, settings.replicates, settings.seed)
        events = listing.events and cls.of(listing.events, dataclasses.replace(settings, model=None, k=None), stream)
        return cls(listing, counts, sizes, settings, stream, events or None)

    @property
    def each_source(self) -> list["Forecast"]:
        """This forecast, and that of any events."""
        return [self, *filter(None, [self.events])]

    @property
    def parts(self) -> tuple[str, ...]:
        """The sources of error."""
        more = {"reporting": self.listing.completion, "events": self.events}
        return "counts", *self.sizes.parts, *(part for part, is_present in more.items() if is_present)

    @property
    def cells(self) -> int:
        """The length of each replicate's grid, which rare events stretch."""
        return cells_for(self.counts.rate, LEAST_CELLS * len(self.each_source))

    @property
    def bounds(self) -> str:
        """The options that bound the tails that are not bounded yet."""
        unbounded = [own.listing for own in self.each_source if own.listing.largest is None]
        return " and ".join("`max_event`" if listing.members else "`max_claim`" for listing in unbounded)

    @property
    def warnings(self) -> list[str]:
        """What a reader must know of the claims and of their fit."""
        warnings = [text for own in self.each_source for text in own.sizes.warnings]
        counts, listing = self.counts, self.listing
        cause = "Late reporting is a likely cause: give each claim's report date with `reported`, or"
        if listing.has_report_dates:
            cause = "Late reporting that the dates do not show may be the cause, or open claims that are missing:"
        cause += " leave the latest years out with `end`."
        if counts.held_fall:
            warnings.append(
                f"The counts fall, and that is not continued. {cause} If the book has shrunk, give its `exposure`, or "
                "`trend` continued."
            )
        elif counts.is_last_year_short:
            warnings.append(f"The latest year has too few {listing.noun}s. {cause}")
        return warnings + listing.warnings

    def sentences(self) -> list[str]:
        """The model in words."""
        found = []
        for own in self.each_source:
            listing, noun = own.listing, own.listing.noun
            if listing.members:
                found.append(
                    f"{len(listing.members.amounts):,} claims belong to {len(listing.amounts):,} events. Each is one "
                    "occurrence, with its own number and size, and independent of any single claims."
                )
            if listing.completion:
                found.append(listing.completion.sentence(listing.counts, listing.periods))
            found += [own.counts.sentence(f"{noun}s"), own.sizes.sentence(noun, with_prior=own is self)]
        return found

    @property
    def best(self) -> Models:
        """The best model of the year."""
        return Models(self.counts.model, self.sizes.best, self.events.best.sources[0] if self.events else None)

    @property
    def members(self) -> Members:
        """For each source, the claims of its events if a layer for each risk applies to those singly."""
        return [own.listing.ceded_singly for own in self.each_source]

    def parties(self, tower: Tower) -> dict[str, Party]:
        """Whose totals are wanted under a treaty, which may be empty."""
        kinds = {"gross": Party.gross} | ({} if tower.is_empty else {"ceded": Party.ceded, "net": Party.net})
        return {name: kind(tower, self.members) for name, kind in kinds.items()}

    @property
    def whole(self) -> Party:
        """The gross party, without any treaty."""
        return Party.gross(Tower(), self.members)

    def year(self, party: Party) -> Year:
        """The best model of a party's total."""
        return total_under(party, self.best.sources)

    @functools.cached_property
    def _reporting_factors(self) -> np.ndarray:
        """Draws of the factor by which the error in the reporting delay moves next year's rate."""
        assert self.listing.completion is not None
        return np.asarray(np.exp(-self.listing.completion.log_errors(self.settings.seed) @ self.counts.line.influence))

    def _draw(self, size: int, generator: np.random.Generator, varied: Collection[str], is_first: bool) -> Models:
        counts = self.counts.draw(size, generator) if "counts" in varied else repeated(self.counts.model, size)
        claims = self.sizes.draw(size, generator, varied, is_first)
        if "reporting" in varied:
            counts = counts.replace_unchecked(rate=counts.rate * generator.choice(self._reporting_factors, size))
        if self.events is None:
            return Models(counts, claims)
        of_events = self.events._draw(size, generator, self.events.parts if "events" in varied else (), is_first)
        return Models(counts, claims, Source(of_events.frequency, of_events.claim))

    def models(self, count: int, varied: Collection[str], first: int = 0) -> Iterator[Models]:
        """Batches of the plausible models from ``first`` up to ``count``, in which only the ``varied`` parts vary."""
        for done in range(first, count, BATCH):
            generator = np.random.default_rng([self.settings.seed, self.stream, done // BATCH])
            with one_blas_thread():
                batch = self._draw(min(BATCH, count - done), generator, varied, done == 0)
            yield batch

    def best_figures(self, party: Party) -> YearFigures:
        """The figures without parameter uncertainty."""
        year = self.year(party)
        quantile, error = np.asarray(year.checked_inverse(1 - self.settings.level)).tolist()
        if party.annual and error > year.most_error:
            finer = total_under(party, self.best.sources, 4 * total_of(self.best.sources).cell_count)
            quantile, error = np.asarray(finer.checked_inverse(1 - self.settings.level)).tolist()
        if math.isnan(quantile):
            raise InputError("The year's total cannot be computed for so heavy a tail. Check the largest claims.")
        return YearFigures.of(quantile, float(year.mean()), error)._replace(is_simulated=party.needs_simulation)

    def _enough(self, years: Years, most: int) -> int:
        """How many replicates bring the upper end's simulation error down to what is wanted, going by these."""
        quantiles, done = np.asarray(years.quantile), len(years.quantile)
        error = upper_end_error(quantiles[~np.isnan(quantiles)], self.settings.confidence)
        if self.settings.replicates or error <= _WANTED_ERROR:
            return done
        return min(most, BATCH * math.ceil(done * min((error / _WANTED_ERROR) ** 2, 4) / BATCH))

    def replicates(
        self, party: Party, most: int = MOST_UNASKED, progress: Progress | None = None
    ) -> tuple[Years, np.ndarray]:
        """The years of the plausible models, and the points of their probabilities."""
        count, level = self.settings.replicates or BATCH, self.settings.level
        run = functools.partial(replicated_years, party=party, level=level, cells=self.cells)
        first_batch = next(self.models(count, self.parts))

        def batches(first: int) -> Iterator[Models]:
            if first == 0:
                yield first_batch
            for number, batch in enumerate(self.models(count, self.parts, first or BATCH)):
                if progress:
                    progress((first or BATCH) + number * BATCH, count)
                yield batch

        def of_all(points: np.ndarray) -> Years:
            nonlocal count
            years = run(batches(0), points=points)
            first_quantiles = np.asarray(years.quantile[:BATCH])
            while (enough := self._enough(years, most)) > count:
                done, count = count, enough
                may_thin = party.annual and Thinning.of(first_batch, level).keeps_the_highest(first_quantiles)
                further = functools.partial(run, points=points)
                more = thinned_years(batches(done), further, level) if may_thin else further(batches(done))
                years = jax.tree.map(lambda *parts: np.concatenate(parts), years, more)
            return years

        with one_blas_thread():  # once for all the batches, since setting it waits for a thread
            pilot = run([first_batch.rows(slice(_PILOT))], points=np.zeros(POINTS))
            found = with_close_points(of_all, points_among(np.asarray(pilot.quantile)), level)
        if progress:
            progress(count, count)
        return found

    def figures(self, party: Party, most: int = MOST_UNASKED, progress: Progress | None = None) -> YearFigures:
        """All the figures for the total of a party's parts."""
        best = self.best_figures(party)
        if self.settings.replicates == 0:
            return best
        most = min(most, _MOST_SIMULATED) if party.needs_simulation else most
        return best.with_uncertainty(*self.replicates(party, most, progress), self.settings, overall=party.overall)

    def sources(self, party: Party) -> dict[str, tuple[Interval, float]]:
        """For each source of error alone: the quantile's interval, and its share of the variance of the log."""
        intervals = {}
        variances = {}
        for part in self.parts:
            batches = self.models(_FOR_EACH_PART, [part])
            years = replicated_years(batches, party, self.settings.level, np.zeros(POINTS), self.cells)
            found = np.asarray(years.quantile if party.overall is None else party.overall.of(years.quantile))
            intervals[part] = Interval.of(found[~np.isnan(found)], self.settings.confidence)
            variances[part] = float(np.log(found[found > 0]).var()) if (found > 0).any() else 0.0
        return {part: (intervals[part], variances[part] / (sum(variances.values()) or 1)) for part in self.parts}
