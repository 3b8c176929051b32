"""What every layer needs: errors, the checked base class, tensors, loops over time, threads."""
