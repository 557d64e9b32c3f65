"""Records, statuses, input checks, warnings and summaries."""
