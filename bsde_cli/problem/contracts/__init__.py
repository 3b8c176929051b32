"""What is paid, and when: the payoff at maturity, and clauses that act on dates."""
