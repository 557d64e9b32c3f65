"""The blended lognormal-Pareto loss model of Planchet and Thérond."""

from solvjax.models.blended.model import Blended

__all__ = ["Blended"]
