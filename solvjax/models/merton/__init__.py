"""Merton's jump-diffusion for log returns."""

from solvjax.models.merton.distribution import Merton

__all__ = ["Merton"]
