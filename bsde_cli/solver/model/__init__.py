"""A problem on a time grid with its networks."""
