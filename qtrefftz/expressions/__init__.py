"""Coefficients and equations as small expression graphs, whatever form they came in."""
