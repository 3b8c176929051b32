"""Python's entry points: `solve` and `Solution`."""
