"""From a file to a table with named columns, and from its columns to numbers with units."""
