"""The forward equation dX = μ(t, X) dt + σ(t, X) dW, and the scheme that steps it."""
