"""Capital's derivatives in the exposures, from scenarios."""
