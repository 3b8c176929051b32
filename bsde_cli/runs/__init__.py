"""One job, from a checked problem to a complete run directory."""
