"""The total of a year's claims."""

from solvjax.models.compound.distribution import AnnualTotal, Compound, total_of

__all__ = ["AnnualTotal", "Compound", "total_of"]
