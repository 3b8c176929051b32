"""The three commands. Only this package knows Hydra."""
