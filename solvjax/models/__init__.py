"""The families of distributions, the ways to combine them, and the registry of their names."""
