"""What is solved: dynamics, payoff, generator and start."""
