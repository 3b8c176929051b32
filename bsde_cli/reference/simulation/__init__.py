"""Prices at one rate by plain simulation in NumPy. No clause or stepping is the solver's."""
