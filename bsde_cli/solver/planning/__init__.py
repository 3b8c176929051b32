"""From the user's settings to a plan that fits the problem and the machine."""
