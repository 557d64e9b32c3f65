"""The total of a year's claims, gross and under a treaty."""

from solvjax.models.compound.distribution import Compound, total_of, total_under
from solvjax.models.compound.total import AnnualTotal
from solvjax.models.compound.year import Year

__all__ = ["AnnualTotal", "Compound", "Year", "total_of", "total_under"]
