"""mpmath keeps its precision and its caches in globals, and SymPy evaluates through it."""

from threading import RLock

MPMATH_LOCK = RLock()
"""Held around every call that may reach them. Both are pure Python, so no speed is lost."""
