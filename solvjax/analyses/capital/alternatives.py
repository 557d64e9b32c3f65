"""The best model's quantile under other choices."""

import dataclasses

from solvjax.analyses.capital.forecast import Forecast
from solvjax.analyses.capital.sizes import TailSizes
from solvjax.core.types import Document
from solvjax.inference.tail.bands import LEAST_CLAIMS
from solvjax.inference.tail.quantile import USUAL_PRIOR
from solvjax.models.treaties import Tower

AS_EVENTS = "events by a clause of 72 hours"


def alternatives(forecast: Forecast, as_events: Forecast | None, tower: Tower) -> Document:
    """Each party's quantile by the best model under other choices."""
    settings = forecast.settings
    changes: dict[str, Document] = {}
    if forecast.counts.line.slope:
        changes["the average count, without trend"] = {"trend": "none"}
    if forecast.counts.line.level_from is not None or forecast.counts.held_fall:
        changes["the trend continued"] = {"trend": "continued"}
    if isinstance(forecast.sizes, TailSizes):
        k = forecast.sizes.k
        changes["no prior" if settings.prior else "the usual prior"] = {
            "prior": None if settings.prior else USUAL_PRIOR
        }
        if (most := forecast.sizes.claims.most_k) >= LEAST_CLAIMS - 1:
            changes["half as many claims in the tail"] = {"k": max(k // 2, 10)}
            changes["twice as many"] = {"k": min(2 * k, most)}
    fixed = dataclasses.replace(settings, counts=forecast.counts.family, replicates=0)
    others = {name: Forecast.of(forecast.listing, dataclasses.replace(fixed, **own)) for name, own in changes.items()}
    others |= {AS_EVENTS: as_events} if as_events else {}
    probability = 1 - settings.level

    def quantile(other: Forecast, party: str) -> float:
        return float(other.year(other.parties(tower)[party]).checked_inverse(probability)[0])

    parties = (party for party in forecast.parties(tower) if party != "ceded")
    return {party: {name: quantile(other, party) for name, other in others.items()} for party in parties}
