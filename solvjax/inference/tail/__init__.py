"""The tail of the claims without a family: a Pareto in each of a few bands, whose alphas change smoothly."""
