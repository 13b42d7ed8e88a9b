"""From coefficients and cells to a graded operator."""
