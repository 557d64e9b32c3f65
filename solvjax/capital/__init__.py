"""Capital and prices from models: risk measures, formulas and regulation."""
