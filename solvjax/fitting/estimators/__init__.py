"""What an estimator is, and the bases of those of claims."""
