"""The distribution of reserve risk, from a triangle of payments."""
