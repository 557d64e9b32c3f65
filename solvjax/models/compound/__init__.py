"""The total of a year's claims."""

from solvjax.models.compound.distribution import Compound

__all__ = ["Compound"]
