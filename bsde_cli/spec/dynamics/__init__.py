"""Models of the market. Each gives a `Process`."""
