"""Mesh files. meshio parses them, and these modules see to it that they are read whole."""
