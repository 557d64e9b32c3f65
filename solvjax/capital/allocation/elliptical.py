"""Exact capital derivatives for jointly normal or Student-t lines."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from solvjax.capital.allocation.derivatives import standard_deviation_figures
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
    r"""Capital and its derivatives in closed form, for centred lines that are jointly normal or Student-t.

    Capital is then $k \sqrt{e^\top \Sigma e}$, where $\Sigma$ is the dispersion matrix and $k$ is the measure of one
    standard line. The tail correlation equals the linear one.

    Args:
        scales: Each line's scale, which for a normal is its standard deviation.
        correlation: A correlation matrix, or one number for every pair.
        exposures: The exposures $e$, in order or by name. None stands for ones.
        measure: The risk measure.
        df: The degrees of freedom of a multivariate t. By default the lines are normal.
        lines: The lines' names; by default their numbers from 1.

    Returns:
        The exact figures, without standard errors.

    Raises:
        InputError: If a scale is negative, the correlation matrix is invalid, the exposures do not match the lines, the
            total does not vary, or ``df`` is so low that the measure is infinite.

    Examples:
        >>> import solvjax as sj
        >>> exact = sj.elliptical_derivatives([3, 4], 0, [1, 1], sj.TVaR(0.95))
        >>> round(exact.capital, 2), exact.allocation.round(2).tolist()
        (10.31, [3.71, 6.6])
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
    figures = standard_deviation_figures(dispersion, exposures, multiple, multiple * given.values)
    return CapitalDerivatives(*figures, exposures, np.zeros(len(names)), None, names, measure, None, ())
