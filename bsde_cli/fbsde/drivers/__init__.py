"""The driver f of the backward equation -dY = f(t, X, Y, Z) dt - Z · dW."""
