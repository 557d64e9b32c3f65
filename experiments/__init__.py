"""Scripts that reproduce the papers and measure the methods. Run one with ``python -m experiments.NAME``."""
