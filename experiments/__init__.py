"""Scripts and study files that reproduce the papers and measure the methods. ``python -m experiments`` runs them."""
