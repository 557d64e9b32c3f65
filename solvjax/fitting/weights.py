"""The weights of a single fit: whole numbers repeat their observations, and others are kept beside them."""

from typing import Any

import numpy as np

from solvjax.core.checks import Column, Data, column
from solvjax.core.errors import InputError
from solvjax.core.remarks import Remark

MOST_REPEATS = 10_000_000


def are_counts(weights: np.ndarray) -> bool:
    """Whether all the weights are whole numbers."""
    return bool(np.all(weights == np.round(weights)))


def rows_and_weights(weights: Data, count: int) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows that make up the sample, and their weights unless each counts once."""
    given = column(weights, "weights")
    given.refuse(given.values < 0, "negative values", "Give each observation a weight of zero or more.")
    if len(given.values) != count:
        raise InputError(f"There are {count:,} observations but {len(given.values):,} weights. Give one for each.")
    if not given.values.any():
        raise InputError("All the weights are zero, which leaves nothing to fit. Give some a weight above zero.")
    if are_counts(given.values) and given.values.sum() <= MOST_REPEATS:
        return np.repeat(np.arange(count), given.values.astype(int)), None
    return np.flatnonzero(given.values), given.values[given.values > 0]


def picked(data: Data, name: str, rows: np.ndarray) -> Column:
    """These rows of a user's column, under their old labels. Only they must hold numbers."""
    whole = column(data, name, allow_missing=True)
    some = whole._replace(values=whole.values[rows], labels=rows if whole.labels is None else whole.labels[rows])
    some.refuse(np.isnan(some.values), "missing values", "Fill them in, or give them the weight zero.")
    return some


def unpacked(
    data: Data, weights: Data | None, options: dict[str, Any]
) -> tuple[Data, np.ndarray | None, dict[str, Any]]:
    """The data, the weights and the options of a fit, with the rows and their terms repeated or left out."""
    if weights is None:
        return data, None, options
    count = len(column(data, "observations", allow_missing=True).values)
    rows, kept = rows_and_weights(weights, count)
    own_terms = {name: np.ravel(options[name]) for name in ("deductible", "limit") if np.ndim(options.get(name, 0))}
    for name, terms in own_terms.items():
        if len(terms) != count:
            raise InputError(f"There are {count:,} claims, but {name}s for {len(terms):,}. Give one for each.")
    return picked(data, "observations", rows), kept, options | {name: terms[rows] for name, terms in own_terms.items()}


def weight_warnings(weights: np.ndarray | None) -> list[str]:
    """A warning if the standard errors and the bootstrap read the weights differently."""
    if weights is None or are_counts(weights):
        return []
    text = (
        f"The weights are not whole numbers. The standard errors take them as counts, of {weights.sum():,.6g} "
        f"observations in all. A bootstrap takes the data as {len(weights):,}, whatever the weights' scale."
    )
    return [Remark.of("weights", text)]
