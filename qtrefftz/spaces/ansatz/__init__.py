"""Spaces from an ansatz: a grading, a diagonal and a remainder that the user may define."""
