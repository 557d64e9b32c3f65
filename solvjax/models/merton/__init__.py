"""Merton's jump-diffusion for log returns."""

from solvjax.models.merton.model import Merton

__all__ = ["Merton"]
