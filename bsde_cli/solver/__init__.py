"""How it is solved: networks, time steps, methods, training and evaluation."""
