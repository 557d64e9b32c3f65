"""Triangles in any layout, as one table of payments by years."""
