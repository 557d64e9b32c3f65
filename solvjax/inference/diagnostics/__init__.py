"""Tests of whether a fit agrees with its data."""
