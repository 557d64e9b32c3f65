"""From cells to named columns of numbers and dates."""
