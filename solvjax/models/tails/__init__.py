"""Estimators of the tail alone."""

from solvjax.models.tails.exceedance import Exceedance
from solvjax.models.tails.generalised_pareto import GeneralisedPareto
from solvjax.models.tails.hill import Hill

__all__ = ["Exceedance", "GeneralisedPareto", "Hill"]
