"""Contracts and their clauses. Each payoff gives a `Claim`."""
