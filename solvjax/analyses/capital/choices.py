"""What a programme costs against the capital that it saves, as its retention and its reinstatements vary.

Other terms are priced by the standard deviation principle, at the loading that each layer's own premium implies under
the best model. The prices then stay fixed while the model varies, as they would for a buyer.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from solvjax.analyses.capital.forecast import Forecast
from solvjax.analyses.capital.layers import best_costing, plausible_models
from solvjax.analyses.capital.programme import retentions_around
from solvjax.capital.costing import Costing
from solvjax.capital.replicated_years import POINTS, Models, replicated_years
from solvjax.core.checks import listing, probability
from solvjax.core.errors import InputError
from solvjax.core.result import Table
from solvjax.core.text import Approximate, about, figure, percent
from solvjax.core.types import Document
from solvjax.fitting.general.search import repeated
from solvjax.inference.tail.quantile import Interval
from solvjax.models.treaties import Layer, Tower
from solvjax.models.treaties.parties import Party, in_layer
from solvjax.runtime import threads

_RETENTION_FACTORS = np.array([0.5, 0.75, 1, 1.5, 2])
_REINSTATEMENTS = 0, 1, 2, 3
_MODELS = 256


def check_pricing(tower: Tower, cost_of_capital: float, is_by_line: bool) -> None:
    """Raise unless the programme can be weighed against this cost of capital."""
    probability(cost_of_capital, "`cost_of_capital`", 0.06)
    if is_by_line:
        raise InputError("`cost_of_capital` weighs the programme of one line. Leave `by` out, or take one line's rows.")
    covers = {**dict(zip(tower.names, tower.every_layer, strict=True)), "the stop loss": tower.stop_loss}
    unpriced = [name for name, cover in covers.items() if cover is not None and cover.premium is None]
    if unpriced or not any(covers.values()):
        lacking = f"These have none: {listing(unpriced)}." if unpriced else "There is no such cover."
        raise InputError(
            f"`cost_of_capital` needs the premium of each layer and stop loss. {lacking} Give them in the `treaty`."
        )


class Choice(NamedTuple):
    """One programme. Its ``gain`` is the cost of the capital that it saves, less its own expected cost.

    ``reinstatements`` is None where they are as written. ``retention`` is None for no cover at all, and for the whole
    programme where it has a stop loss. ``best_in`` is the share of the plausible models in which it gains most.
    """

    name: str
    retention: float | None
    reinstatements: int | None
    premium: float
    cost: float
    capital_saved: float
    gain: float
    gain_lower: float | None = None
    gain_upper: float | None = None
    best_in: float | None = None


class _Option(NamedTuple):
    name: str
    retention: float | None
    reinstatements: int | None
    tower: Tower


def _costings(forecast: Forecast, tower: Tower) -> list[Costing]:
    layers = enumerate(tower.every_layer)
    return [best_costing(forecast, in_layer(tower, forecast.members, place), layer) for place, layer in layers]


def _repriced(layer: Layer, own: Costing, quoted: Layer, of_quoted: Costing) -> Layer:
    """Where the quote has no margin, or the loss no standard deviation, its ratio to the fair premium is kept."""
    income = (quoted.premium or 0) * (1 + of_quoted.reinstated)
    margin = income - of_quoted.expected_loss
    if margin > 0 and 0 < of_quoted.standard_deviation < math.inf:
        income = own.expected_loss + margin * own.standard_deviation / of_quoted.standard_deviation
    elif 0 < of_quoted.expected_loss < math.inf:
        income *= own.expected_loss / of_quoted.expected_loss
    return layer.replace_unchecked(premium=float(income / (1 + own.reinstated)))


def _with_reinstatements(tower: Tower, count: int | None) -> Tower:
    def changed(layer: Layer) -> Layer:
        if count is None or layer.limit is None:
            return layer
        return layer.replace_unchecked(reinstatements=float(count), aggregate_limit=None)

    return tower.with_leading(changed)


def _options(forecast: Forecast, tower: Tower) -> Iterator[_Option]:
    """No cover first, and then the programme as it is written."""
    layered = tower.replace(stop_loss=None)
    yield _Option("no cover", None, None, layered.with_layers([]))
    if tower.stop_loss:
        yield _Option("as written", None, None, tower)
    if not tower.every_layer:
        return
    limited = [layer for layer in tower.leading_layers if layer.limit is not None]
    written = {layer.reinstatements for layer in limited}
    own_count = int(shared) if len(written) == 1 and (shared := written.pop()) is not None else None
    counts = dict.fromkeys([own_count, *(_REINSTATEMENTS if limited else ())])
    lowest, quoted = float(tower.leading_layers[0].retention), _costings(forecast, layered)
    for count in counts:
        for retention in dict.fromkeys([lowest, *retentions_around(forecast, tower, _RETENTION_FACTORS)]):
            other = _with_reinstatements(layered.raised_by(retention - lowest), count)
            priced = map(_repriced, other.every_layer, _costings(forecast, other), tower.every_layer, quoted)
            name = f"retention {figure(retention)}" + ("" if count is None else f", {count} reinstatement(s)")
            yield _Option(name, retention, count, other.with_layers(list(priced)))


def _premium(tower: Tower) -> float:
    """What the insurer pays at the start, without a quota share's part of it."""
    of_layers = tower.kept_after_layers * sum(layer.share * (layer.premium or 0) for layer in tower.every_layer)
    return float(of_layers + (tower.stop_loss.share * (tower.stop_loss.premium or 0) if tower.stop_loss else 0))


def _net_figures(forecast: Forecast, tower: Tower, models: Models | None) -> np.ndarray:
    """Rows of the net quantile, mean and capped mean: under the best model, and then under each of the others."""
    party, level = Party.net(tower, forecast.members), forecast.settings.level

    def replicated(batch: Models) -> np.ndarray:
        years = replicated_years([batch], party, level, np.zeros(POINTS), forecast.cells)
        quantiles = years.quantile if party.overall is None else party.overall.of(years.quantile)
        return np.stack([quantiles, years.mean, years.capped_mean])

    year = forecast.year(party)
    # The capped mean stands in only for an infinite gross one.
    has_mean = math.isfinite(forecast.year(forecast.whole).mean())
    capped_mean = math.nan if has_mean else replicated(repeated(forecast.best, 1))[2, 0]
    best = np.array([[year.checked_inverse(1 - level)[0]], [year.mean()], [capped_mean]])
    return np.hstack([best, replicated(models)]) if models else best


class Choices(NamedTuple):
    """The ``choices``, of which the first is no cover and the second the programme as written.

    ``pays_in`` and ``beats_written_in`` are the shares of the plausible models in which the best choice gains more than
    each of those.
    """

    cost_of_capital: float
    choices: list[Choice]
    pays_in: float | None
    beats_written_in: float | None

    @classmethod
    def of(cls, forecast: Forecast, tower: Tower, cost_of_capital: float) -> Self:
        """Weigh the programme and its variants. A quota share stays as it is in all of them."""
        options, models = list(_options(forecast, tower)), plausible_models(forecast, _MODELS)
        figures = np.array(list(threads.each(lambda option: _net_figures(forecast, option.tower, models), options)))
        quantiles, means, capped_means = figures.swapaxes(0, 1)
        means = np.where(np.isfinite(means).all(axis=0), means, capped_means)
        premiums = np.array([_premium(option.tower) for option in options])
        recovered = means[0] - means
        costs, saved = premiums[:, None] - recovered, quantiles[0] - quantiles - recovered
        gains = cost_of_capital * saved - costs
        own = zip(options, premiums.tolist(), *(each[:, 0].tolist() for each in (costs, saved, gains)), strict=True)
        choices = [Choice(*option[:3], *values) for option, *values in own]
        drawn = gains[:, 1:][:, np.isfinite(gains[:, 1:]).all(axis=0)]
        if not drawn.size:
            return cls(cost_of_capital, choices, None, None)
        wins = np.bincount(drawn.argmax(axis=0), minlength=len(options)) / drawn.shape[1]
        for place, values in enumerate(drawn):
            ends = Interval.of(values, forecast.settings.confidence)
            choices[place] = choices[place]._replace(gain_lower=ends.lower, gain_upper=ends.upper, best_in=wins[place])
        best = drawn[gains[:, 0].argmax()]
        return cls(cost_of_capital, choices, float(np.mean(best > 0)), float(np.mean(best > drawn[1])))

    @property
    def as_written(self) -> Choice:
        """The programme that was given."""
        return self.choices[1]

    @property
    def best(self) -> Choice:
        """The choice that gains most under the best model."""
        return max(self.choices, key=lambda choice: choice.gain)

    def _robustness(self) -> str:
        best = self.best
        if best.best_in is None:
            return "Without replicates, it is not known whether that survives the parameter uncertainty."
        verdict = "survives" if best.best_in > 0.5 else "does not survive"
        text = f"That {verdict} the parameter uncertainty: it is the best in {best.best_in:.0%} of the plausible models"
        rival = max(self.choices, key=lambda choice: choice.best_in or 0)
        if rival is not best:
            text += f", against {rival.best_in:.0%} for {rival.name}"
        beaten = {"no cover": self.pays_in, "the programme as written": self.beats_written_in}
        others = zip(beaten.items(), self.choices[:2], strict=True)
        shares = [f"{name} in {share:.0%}" for (name, share), choice in others if choice is not best]
        return f"{text}. It beats {' and '.join(shares)} of them."

    def sentences(self) -> list[str]:
        """The programme's worth, and the best choice."""
        own, best = self.as_written, self.best
        worth = self.cost_of_capital * own.capital_saved
        text = (
            f"As written, the cover is expected to cost {about(own.cost)} a year, net of its recoveries. It saves "
            f"{about(own.capital_saved)} of capital, which at {percent(self.cost_of_capital)} is worth {about(worth)}. "
        )
        name = "the programme as written" if best is own else best.name
        text += f"The best of the choices tried is {name}" + (
            f", which gains {about(best.gain)}." if best.gain else "."
        )
        return [f"{text} {self._robustness()}"]

    def table(self) -> Table:
        """A row for each choice, from the greatest gain down."""
        rows = [
            (
                choice.name.replace("retention ", "").replace(" reinstatement(s)", "")
                + (" *" if choice is self.as_written else ""),
                *map(Approximate.of, choice[3:-1]),
                None if choice.best_in is None else percent(choice.best_in, 2),
            )
            for choice in sorted(self.choices, key=lambda choice: -choice.gain)
        ]
        note = (
            "terms: the lowest retention, for each risk if there is one, and the reinstatements; * is as written. "
            "Limits and a quota share stay, and a stop loss is in the starred row only. Other terms are priced at the "
            "loading on the standard deviation that the given premiums imply, which is no quote. cost: premiums less "
            "recoveries, as expected. saved: SCR. gain: the cost of that capital less the cost, with its interval. "
            "best in: the share of the plausible models."
        )
        header = "terms", "premium", "cost", "saved", "gain", "lower", "upper", "best in"
        return Table("Cost against capital", header, rows, note)

    def to_dict(self) -> Document:
        """The figures by name."""
        choices = [choice._asdict() for choice in self.choices]
        return self._asdict() | {
            "choices": choices,
            "as_written": self.as_written._asdict(),
            "best": self.best._asdict(),
        }
