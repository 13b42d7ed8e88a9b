"""Warning of cells on which a space, however exactly it is built, approximates no solution.

The graph tells which functions must not vanish, and their series clear most cells (`hazards`).
The few that are left are probed (`rays`), and `survey` draws the conclusions.
"""

from qtrefftz.spaces.soundness.survey import warn_if_unsound

__all__ = ["warn_if_unsound"]
