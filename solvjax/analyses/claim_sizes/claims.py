"""What the analyses of single claims share: zeros, signs of truncation, and the figures for a year."""

from collections.abc import Mapping

import numpy as np

from solvjax.capital.annual import annual_quantile, return_level
from solvjax.core.checks import Column, Data, column
from solvjax.core.text import figure
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution

RETURN_PERIODS = 10, 50, 200
SINGLE_CLAIMS = (
    "If these are single claims, this is the quantile of one claim, not an annual SCR. "
    "`claims_per_year` gives the figures for a year."
)


def without_zeros(losses: Data, drop_zeros: bool) -> tuple[Column, int, list[str]]:
    """The losses, the number of zeros left out on request, and the warning that says so."""
    given = column(losses, "losses")
    zeros = (given.values == 0) & drop_zeros
    warning = (
        f"{zeros.sum():,} zeros of {zeros.size:,} values were left out ({given.places(zeros)}). "
        "The figures describe the positive losses only."
    )
    return given.without(zeros), int(zeros.sum()), [warning] if zeros.any() else []


def only_positive(losses: Column, drop_zeros: bool, drop_negative: bool) -> tuple[np.ndarray, list[str]]:
    """Which losses are kept when zeros or negative ones are left out on request, and the warnings that say so."""
    is_negative = losses.values < 0
    if not drop_negative:
        remedy = "Net each recovery against its claim, or leave them out with `drop_negative=True`."
        losses.refuse(is_negative, "negative values", f"The model needs positive amounts. {remedy}")
    warnings = without_zeros(losses, drop_zeros)[2]
    if is_negative.any():
        warnings.append(
            f"{is_negative.sum():,} negative amounts, which total {figure(losses.values[is_negative].sum())}, were "
            f"left out ({losses.places(is_negative)}). The figures are before those recoveries."
        )
    return ~is_negative & ~((losses.values == 0) & drop_zeros), warnings


def refuse_below(losses: Column, deductible: float | None) -> None:
    """Raise if claims lie below the deductible, naming the option that would leave them out."""
    if deductible:
        remedy = (
            "Amounts must include the deductible: add it back, or lower it. For the larger ones alone, give `above`."
        )
        losses.refuse(losses.values < deductible, f"values below the deductible of {figure(deductible)}", remedy)


def truncation_warnings(losses: np.ndarray, deductible: float | None) -> list[str]:
    """A warning to give a deductible if the losses look left-truncated, with a high density at their minimum."""
    least, low, middle, high = np.log(np.quantile(losses, [0, 0.1, 0.3, 0.5]))
    if deductible is not None or len(losses) < 50 or low - least > 0.75 * (high - middle):
        return []
    return [
        f"The data look left-truncated at {figure(losses.min())}. If only claims above some amount are "
        "reported, give it with `deductible`."
    ]


def annual_figures(
    severity: Distribution, quantiles: Distribution, claims_per_year: float | None, level: float
) -> dict[str, Real]:
    """The annual total's quantile from ``severity``, and the return levels from the model ``quantiles``."""
    if claims_per_year is None:
        return {}
    periods = [years for years in RETURN_PERIODS if years * claims_per_year > 1]
    levels = {f"return_level_{years}": return_level(quantiles, years, claims_per_year) for years in periods}
    return {"annual_quantile": annual_quantile(severity, claims_per_year, level), **levels}


def annual_labels(figures: Mapping[str, float]) -> dict[str, str]:
    """The label of each annual figure that is present."""
    labels = {"annual_quantile": "annual total's quantile"}
    labels |= {f"return_level_{years}": f"claim of 1 in {years} years" for years in RETURN_PERIODS}
    return {name: label for name, label in labels.items() if name in figures}
