"""LaTeX, which is rewritten in the plain notation before it is parsed."""
