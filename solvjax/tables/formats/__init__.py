"""From a file of each format to its cells."""
