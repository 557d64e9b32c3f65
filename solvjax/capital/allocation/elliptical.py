"""Exact capital derivatives for jointly normal or Student-t lines."""

from collections.abc import Sequence

import numpy as np

from solvjax.capital.allocation.derivatives import deviation_figures
from solvjax.capital.allocation.result import CapitalDerivatives
from solvjax.capital.allocation.scenarios import Exposures, in_line_order
from solvjax.capital.lines import Normal, StudentT
from solvjax.capital.measures import Measure, require_measure
from solvjax.capital.standalone import Standalone
from solvjax.core.checks import Data, column
from solvjax.core.errors import InputError
from solvjax.models.copulas import Correlation, checked_correlation


def elliptical_derivatives(
    scales: Data,
    correlation: Correlation,
    exposures: Exposures,
    measure: Measure,
    df: float | None = None,
    lines: Sequence[str] | None = None,
) -> CapitalDerivatives:
    """The exact derivatives for centred lines with these ``scales``: normal, or Student-t sharing ``df``.

    Capital is then a multiple of the total's scale, and the tail correlation is the linear one.

    >>> from solvjax import TVaR
    >>> round(elliptical_derivatives([3, 4], 0, [1, 1], TVaR(0.95)).capital / 5, 4)
    2.0627
    """
    require_measure(measure)
    given = column(scales, "scales")
    given.refuse(given.values < 0, "negative values", "A scale is a standard deviation, or a multiple of one.")
    names = tuple(map(str, range(1, given.values.size + 1) if lines is None else lines))
    exposures = in_line_order(exposures, names)
    if df is not None and not df > measure.least_tail_index:
        raise InputError(
            f"With {df} degrees of freedom, {measure} is infinite. They must exceed {measure.least_tail_index:g}."
        )
    multiple = Standalone(Normal() if df is None else StudentT(df)).capital(measure)
    dispersion = checked_correlation(correlation, len(names)) * np.outer(given.values, given.values)
    figures = deviation_figures(dispersion, exposures, multiple, multiple * given.values)
    return CapitalDerivatives(*figures, exposures, np.zeros(len(names)), None, names, measure, None, ())
