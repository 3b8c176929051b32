"""Independent answers, in NumPy and SciPy. Nothing here is shared with the solver."""
