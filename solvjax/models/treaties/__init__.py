"""Reinsurance: its terms, and what they leave each party of a claim and of a year."""

from solvjax.models.treaties.layers import Layer, StopLoss, Treaty
from solvjax.models.treaties.sharing import Share, Sharing
from solvjax.models.treaties.tower import QuotaShare, Tower, as_tower

__all__ = ["Layer", "QuotaShare", "Share", "Sharing", "StopLoss", "Tower", "Treaty", "as_tower"]
