"""Each layer's expected loss, fair premium and probabilities, with intervals; and the observed years under it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvjax.analyses.capital.forecast import Forecast
from solvjax.capital.costing import Costing, costing, costings
from solvjax.capital.replicated_years import POINTS, Models, replicated_years
from solvjax.core.result import Table
from solvjax.core.text import Approximate, about, figure, percent
from solvjax.core.types import Document
from solvjax.inference.tail.quantile import Interval
from solvjax.models.compound.year import ShareOfYear
from solvjax.models.treaties import Layer, Sharing, StopLoss, Tower
from solvjax.models.treaties.parties import Members, Party, Sharings, in_layer

_MODELS = 1024
_FIGURES = {
    "expected_loss": "expected loss",
    "standard_deviation": "standard deviation",
    "fair_premium": "fair premium",
    "attachment": "P(attachment)",
    "exhaustion": "P(exhaustion)",
}


class AsIf(NamedTuple):
    """For each observed year: its loss to a cover before any annual terms, and what is then paid each way."""

    years: list[str]
    loss: np.ndarray
    recovery: np.ndarray
    reinstatement_premium: np.ndarray


class LayerReport(NamedTuple):
    """A whole layer, or a stop loss: its costing under the ``best`` model, and the ``intervals`` of those figures."""

    name: str
    cover: Layer | StopLoss
    best: Costing
    intervals: dict[str, Interval]
    as_if: AsIf | None

    @property
    def warnings(self) -> list[str]:
        """What a reader of its figures must know."""
        warnings = []
        if self.as_if is not None and not self.as_if.recovery.any():
            warnings.append(f"No observed year would have reached {self.name}, so its figures are extrapolated.")
        if np.isnan(self.best.attachment):
            warnings.append(
                f"{self.name} takes the same share of every future event, as the sizes of an event's claims are not "
                "modelled. So it has no probability of attachment, and its spread and exhaustion are rough."
            )
        if isinstance(self.cover, StopLoss) and self.best.attachment > 0.99:
            warnings.append("The stop loss pays in nearly every year. Its terms must be amounts, and not loss ratios.")
        premium, fair = self.cover.premium, self.intervals.get("fair_premium")
        if premium is not None and premium < (fair.lower if fair else self.best.fair_premium):
            warnings.append(
                f"The premium of {self.name}, {figure(premium)}, is below its fair premium of "
                f"{about(self.best.fair_premium)}. Check its units, and that it is for the whole layer."
            )
        return warnings

    def to_dict(self) -> Document:
        """The figures by name."""
        return {
            "name": self.name,
            "premium": self.cover.premium,
            "share": self.cover.share,
            **{name: getattr(self.best, name) for name in _FIGURES},
            "reinstatement_premium": (self.cover.premium or 0) * self.best.reinstated,
            "intervals": {name: [ends.lower, ends.upper] for name, ends in self.intervals.items()},
            "as_if": self.as_if and self.as_if._asdict(),
        }


def best_costing(forecast: Forecast, parts: tuple[Sharing, ...], layer: Layer) -> Costing:
    """A layer's costing under the best model, given its ``parts`` of an amount from each source."""
    return costing(forecast.best, parts, layer)


def plausible_models(forecast: Forecast, most: int) -> Models | None:
    """A batch of the models that the data leave plausible, unless the replicates are skipped."""
    if forecast.settings.replicates == 0:
        return None
    return next(forecast.models(most, forecast.parts))


def _intervals(forecast: Forecast, best: Costing, drawn: Costing | None) -> dict[str, Interval]:
    intervals = {}
    for name in _FIGURES if drawn else ():
        values, estimate = np.asarray(getattr(drawn, name)), getattr(best, name)
        if not np.isnan(values).all():
            ends = Interval.of(values[~np.isnan(values)], forecast.settings.confidence)
            intervals[name] = Interval(estimate, min(ends.lower, estimate), max(ends.upper, estimate))
    return intervals


def _observed_sums(forecast: Forecast, summed: Callable[[Members], list[Sharings]]) -> np.ndarray:
    """For each part that is ``summed``, its sum in each year. An event is divided as its own claims were."""
    sums = []
    for source in forecast.each_source:
        listing = source.listing
        if listing.members and listing.members.to_each:
            events = zip(listing.members.by_event(), listing.amounts, strict=True)
            parts = np.array([[own.of(amount) for (own,) in summed([claims])] for claims, amount in events])  # type: ignore[union-attr]
            sums.append([np.bincount(listing.places, own, len(listing.volumes)) for own in parts.T])
        else:
            sums.append([listing.totals(own) for (own,) in summed([None])])
    return np.sum(sums, axis=0)


def _as_if(forecast: Forecast, loss: np.ndarray, recovery: Sharing, charge: Sharing) -> AsIf | None:
    periods = forecast.listing.periods
    if not periods.is_dated:
        return None
    years = [periods.label(year) for year in periods.years.tolist()]
    return AsIf(years, loss, np.asarray(recovery.of(loss)), np.asarray(charge.of(loss)))


def _of_layer(forecast: Forecast, tower: Tower, place: int, models: Models | None) -> LayerReport:
    layer, parts = tower.every_layer[place], in_layer(tower, forecast.members, place)
    best, (recovery, charge) = best_costing(forecast, parts, layer), layer.annual_terms()
    [losses] = _observed_sums(forecast, lambda members: [in_layer(tower, members, place)])
    as_if = _as_if(forecast, losses, recovery, charge.times(layer.premium or 0.0))
    intervals = _intervals(forecast, best, models and costings(models, parts, layer))
    if place < len(tower.layers) and any(own is not None for own in forecast.members):
        best = best._replace(attachment=np.nan)
        intervals.pop("attachment", None)
    return LayerReport(tower.names[place], layer, best, intervals, as_if)


def _of_stop_loss(forecast: Forecast, tower: Tower, stop_loss: StopLoss, models: Models | None) -> LayerReport:
    layered = tower.replace(stop_loss=None)
    subject = Party.net(layered, forecast.members)
    recovery, year = stop_loss.replace(share=1.0).of_total(), forecast.year(subject)
    edges = np.array([*stop_loss.edges, np.inf][:2])
    loss = float(ShareOfYear(year, recovery).mean())

    # The mean square is twice the integral of the excess times its probability of being exceeded.
    span = stop_loss.limit or 1e6 * (stop_loss.retention + loss)
    excesses = np.append(0, np.geomspace(1e-6 * min(span, stop_loss.retention + loss), span, 2000))
    square = 2 * np.trapezoid(excesses * np.asarray(year.survival(stop_loss.retention + excesses)), excesses)
    is_finite = stop_loss.limit is not None or year.tail_index > 2
    deviation = float(np.sqrt(max(square - loss**2, 0))) if is_finite else np.inf
    best = Costing(loss, deviation, 0.0, *(float(year.survival(edge)) for edge in edges))

    drawn = None
    if models:
        party, points = subject.replace(overall=recovery), np.resize(np.minimum(edges, 1e300), POINTS)
        years = replicated_years([models], party, forecast.settings.level, points, forecast.cells)
        drawn = Costing(years.mean, np.nan, 0.0, years.beyond[:, 0], years.beyond[:, 1] * (edges[1] < np.inf))
    observed = _observed_sums(forecast, lambda members: Party.net(layered, members, separating=False).summed)
    totals = np.asarray(Party.net(layered, forecast.members, separating=False).of_sums(list(observed)))
    as_if = _as_if(forecast, totals, recovery, recovery.times(0.0))
    return LayerReport("the stop loss", stop_loss, best, _intervals(forecast, best, drawn), as_if)


def layer_reports(forecast: Forecast, tower: Tower) -> list[LayerReport]:
    """One for each layer, and then one for any stop loss."""
    if not tower.every_layer and not tower.stop_loss:
        return []
    models = plausible_models(forecast, _MODELS)
    reports = [_of_layer(forecast, tower, place, models) for place in range(len(tower.every_layer))]
    return reports + ([_of_stop_loss(forecast, tower, tower.stop_loss, models)] if tower.stop_loss else [])


def _figure_rows(report: LayerReport) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    is_limited = (report.cover.cover if isinstance(report.cover, Layer) else report.cover.limit) is not None
    for name, words in _FIGURES.items():
        ends = report.intervals.get(name)
        values = getattr(report.best, name), ends and ends.lower, ends and ends.upper
        if name not in ("attachment", "exhaustion"):
            rows.append((f"{report.name}: {words}", *map(Approximate.of, values)))
        elif name == "attachment" or is_limited:
            shown = (None if each is None or np.isnan(each) else percent(each, 3) for each in values)
            rows.append((f"{report.name}: {words}", *shown))
    return rows


def layer_tables(reports: list[LayerReport]) -> list[Table]:
    """The figures of all the layers, and each one's observed years."""
    if not reports:
        return []
    note = (
        "For the whole layer, whatever share is placed, and after its annual terms. The fair premium, with the "
        "reinstatement premiums that it sets, is expected to equal the loss."
    )
    rows = [row for report in reports for row in _figure_rows(report)]
    tables = [Table("The layers in one year", ("", "estimate", "lower", "upper"), rows, note)]
    for report in reports:
        if report.as_if is not None:
            header = "year", "loss", "recovery", "reinstatement premium"
            columns = 4 if report.as_if.reinstatement_premium.any() else 3
            years = [row[:columns] for row in zip(*report.as_if, strict=True)]
            note = "Each year's own claims, at next year's prices. loss: before the annual terms."
            tables.append(Table(f"The observed years, as if under {report.name}", header[:columns], years, note))
    return tables
