"""The blended lognormal-Pareto loss model of Planchet and Thérond."""

from solvjax.models.blended.distribution import Blended

__all__ = ["Blended"]
