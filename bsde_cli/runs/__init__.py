"""The run directory: its files, checkpoints, and the job that fills it."""
