"""Simulated losses in any layout, as a row for each year and a column for each line."""
