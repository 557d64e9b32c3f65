"""What a distribution is, how claims are observed, and estimators with their fits."""
