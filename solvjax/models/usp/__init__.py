"""The lognormal model behind Solvency II's undertaking-specific parameters."""

from solvjax.models.usp.model import USP

__all__ = ["USP"]
