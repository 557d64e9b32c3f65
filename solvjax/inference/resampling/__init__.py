"""Bootstraps and bias studies, and the runner of their replicates."""
