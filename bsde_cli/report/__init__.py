"""Tables and plots from plain results. Nothing here loads TensorFlow."""
