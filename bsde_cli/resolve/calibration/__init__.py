"""Fitting a model to the quotes of one asset, in NumPy and SciPy."""
