"""The benchmarked jobs in NumPy and SciPy alone. Each takes a seed and a number of replicates."""
