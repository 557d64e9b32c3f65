"""Optimisers, special functions and random streams. Nothing here knows about insurance."""
