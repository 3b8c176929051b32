"""Models of random interest rates, and the contracts on them."""
