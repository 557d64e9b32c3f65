"""Large studies: a grid in one file, run on any hardware into a folder that survives interruption."""
