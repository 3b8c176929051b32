"""From the job as written to its equation: files, dates, fixings and fits."""
