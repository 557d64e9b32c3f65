"""The chain ladder, with Merz and Wüthrich's one-year error: reserve risk method 2 of Annex XVII."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure


class ChainLadder(Result):
    """A cumulative triangle, a row an accident year, and its projection. ``errors`` are by accident year."""

    triangle: np.ndarray
    factors: np.ndarray
    variances: np.ndarray
    latest: np.ndarray
    ultimates: np.ndarray
    errors: np.ndarray
    one_year_error: float
    origins: tuple[str, ...] = static()
    warnings: tuple[str, ...] = static()

    @property
    def reserve(self) -> float:
        """The expected future payments, undiscounted and without a tail."""
        return float(np.sum(self.ultimates - self.latest))

    def summary(self) -> Summary:
        rows = list(
            zip(self.origins, self.latest, self.ultimates, self.ultimates - self.latest, self.errors, strict=True)
        )
        rows.append(("all", self.latest.sum(), self.ultimates.sum(), self.reserve, self.one_year_error))
        steps = [
            (f"{step} to {step + 1}", *pair) for step, pair in enumerate(zip(self.factors, self.variances, strict=True))
        ]
        tables = [
            Table("By accident year", ("year", "paid", "ultimate", "reserve", "one-year error"), rows),
            Table("Development", ("step", "factor", "variance"), steps),
        ]
        answer = f"The reserve is {figure(self.reserve)}, and its one-year error {figure(self.one_year_error)}."
        return Summary("Chain ladder", [answer], tables, self.warnings)


def _cumulative(cells: np.ndarray, origins: Sequence[str], lags: Sequence[str], incremental: bool) -> np.ndarray:
    """The checked triangle, with NaN in the future."""

    def refuse(marked: np.ndarray, fault: str, remedy: str) -> None:
        if marked.any():
            places = [f"(year {origins[row]}, development {lags[lag]})" for row, lag in np.argwhere(marked)]
            raise InputError(f"The triangle has {fault} at {listing(places, 4)}. {remedy}")

    years, width = cells.shape
    if width < 5 or years < width:
        raise InputError(
            f"The triangle has {years} accident years and {width} development years. The method needs at least 5 of "
            "each, and no more development years than accident years."
        )
    past = np.add.outer(np.arange(years), np.arange(width)) < years
    refuse(past & ~np.isfinite(cells), "a hole", "Fill it in; in an incremental triangle, write 0 for no payment.")
    refuse(
        ~past & (np.nan_to_num(cells) != 0),
        "an amount in the future",
        "Leave the cells below the diagonal empty, with the oldest year first.",
    )
    triangle = np.where(past, np.cumsum(cells, axis=1) if incremental else cells, np.nan)
    refuse(
        triangle <= 0,
        "a cumulative amount of zero or less",
        "The method divides by it: correct it, or drop that year and the older ones.",
    )
    if np.sum(np.diff(triangle, axis=1) < 0) > 0.5 * past[:, 1:].sum():
        raise InputError(
            "Most amounts fall from one development year to the next. If they are incremental, add `incremental=True`."
        )
    return triangle


def development(paid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor and the variance of each step, for a cumulative triangle or for a batch of them."""
    years, width = paid.shape[-2:]
    after = paid[..., 1:]
    before = np.where(np.isnan(after), np.nan, paid[..., :-1])
    factors = np.nansum(after, axis=-2) / np.nansum(before, axis=-2)
    squares = np.nansum(before * (after / before - factors[..., None, :]) ** 2, axis=-2)
    variances = squares[..., :-1] / (years - np.arange(width - 2) - 2)
    earlier, later = variances[..., -2:-1], variances[..., -1:]
    last = np.minimum(np.minimum(earlier, later), later**2 / np.where(earlier > 0, earlier, np.inf))
    return factors, np.concatenate([variances, last], axis=-1)


def projection(paid: np.ndarray, factors: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, ...]:
    """By accident year, the latest and ultimate payments and the squared one-year error; and that error in all."""
    years, width = paid.shape[-2:]
    ages = np.minimum(years - 1 - np.arange(years), width - 1)

    def by_year(by_age: np.ndarray, closed: float) -> np.ndarray:
        return np.concatenate([by_age, np.full_like(by_age[..., :1], closed)], axis=-1)[..., ages]

    base = np.nansum(np.where(np.isnan(paid[..., 1:]), np.nan, paid[..., :-1]), axis=-2)
    latest = paid[..., np.arange(years), ages]
    ultimates = latest * by_year(np.cumprod(factors[..., ::-1], axis=-1)[..., ::-1], 1)
    relative = variances / factors**2
    diagonal = latest[..., ::-1][..., : width - 1]
    # By age: the error that a year shares with all younger ones, and its own process error. Closed years have none.
    revisions = diagonal / (base + diagonal) * relative / base
    shared = by_year(relative / base + _after(revisions), 0)
    own = ultimates**2 * (by_year(relative / diagonal, 0) + shared)
    return latest, ultimates, own, np.sum(own + 2 * ultimates * shared * _after(ultimates), axis=-1)


def _after(values: np.ndarray) -> np.ndarray:
    """The sum of the later entries along the last axis."""
    return values.sum(axis=-1, keepdims=True) - np.cumsum(values, axis=-1)


def chain_ladder(triangle: npt.ArrayLike, incremental: bool = False) -> ChainLadder:
    """The projection of a triangle of payments: an array or a frame, oldest year first, with NaN in the future."""
    try:
        cells = np.array(triangle, dtype=float)
    except (TypeError, ValueError):
        cells = np.empty(0)
    if cells.ndim != 2:
        raise InputError("The triangle must be a table of numbers, a row an accident year, with NaN in the future.")
    axes = getattr(triangle, "axes", map(range, cells.shape))
    origins, lags = (tuple(map(str, labels)) for labels in axes)
    paid = _cumulative(cells, origins, lags, incremental)
    factors, variances = development(paid)
    latest, ultimates, own, total = projection(paid, factors, variances)

    warnings = []
    if falls := int(np.sum(np.diff(paid) < 0)):
        warnings.append(
            f"{falls} cumulative payment(s) fall from one year to the next. Check that they are recoveries."
        )
    if factors[-1] > 1.01:
        warnings.append(
            f"The last development factor is {figure(factors[-1])}, so claims are still being paid. "
            "The method has no tail: later payments are in neither the reserve nor its error."
        )
    return ChainLadder(
        paid, factors, variances, latest, ultimates, np.sqrt(own), float(np.sqrt(total)), origins, tuple(warnings)
    )
