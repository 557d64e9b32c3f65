"""Solvency II: its tables, specific parameters, chain ladder, standard formula and risk margin."""
