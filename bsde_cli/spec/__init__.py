"""The public classes: what the user wrote, checked field by field. None opens a file or fits."""
