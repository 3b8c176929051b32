"""The equation that is solved: numbers and structure, with no name, date, file or warning."""
