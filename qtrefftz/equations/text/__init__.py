"""Equation text, which is parsed and never run."""
