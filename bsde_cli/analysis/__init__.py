"""What is added to a solver's answer: the independent check, the back-test, data for plots."""
