"""Warning of cells on which a space, however exactly it is built, approximates no solution.

`hazards` reads off a coefficient which functions must not vanish, and their series show that most
cells are safe. `rays` probes the few that are left, and `survey` draws the conclusions.
"""
