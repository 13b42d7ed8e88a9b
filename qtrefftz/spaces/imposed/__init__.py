"""The part of a space that meets further linear conditions."""
