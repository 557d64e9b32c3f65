"""Capital and prices from models: risk measures, derivatives, formulas, portfolios and options."""
