"""Generalized plane waves."""
