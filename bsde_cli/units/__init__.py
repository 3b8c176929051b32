"""Numbers, times and dates as people write them, and the calendar that turns dates into years."""
