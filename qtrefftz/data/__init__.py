"""Coefficients known by their values."""
