"""The analysis behind each command, as one call that returns one result."""
