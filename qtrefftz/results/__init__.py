"""Functions on cells: their values, their printing and their files."""
