"""Interest and funding. Each generator gives a `Driver`."""
