"""From a frozen strategy to a price with its uncertainty."""
