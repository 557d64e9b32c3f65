"""The fit that every family gets: maximum likelihood on a reduced sample."""
