"""What is kept on disk: atomic files, the saved job, networks and checkpoints."""
