"""The settings of a whole job, checked against its problem."""
