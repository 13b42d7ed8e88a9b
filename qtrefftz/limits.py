"""The promised accuracy, and the sizes past which a request is refused at once."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

ACCURACY = 1e-9
"""A result in doubles is this close to the exact one, or there is a warning."""

TEXT_LENGTH = 100_000
NESTING = 50
DEPTH = 150
"""Operations applied one to the result of another. A sum of any length counts once."""
EXPONENT = 1000
"""Also for the product of nested exponents, and for the digits and exponent of a number."""
VARIABLES = 32
UNKNOWNS = 64
DEGREE = 1000
ORDER = 64
VANISHING = 24
"""How far the shift may fall below its value at a regular point."""
MONOMIALS = 10_000
POINTS = 1_000_000
"""In the quadrature rule of one cell."""
SUMMANDS = 20_000_000
"""Products in one multiplication of series, or summands in the matrix of one cell."""


def require(size: int, limit: int, what: str) -> None:
    if size > limit:
        shown = f"{size:,}" if size < 10**18 else "more than 10^18"
        raise ValueError(f"too large: {what} is {shown}, and the limit is {limit:,}")


def require_memory(entries: int, itemsize: int, what: str) -> None:
    if entries * itemsize > (available := _memory()):
        raise ValueError(
            f"too large: {what} would take {entries * itemsize / 1e9:.3g} GB, and this process "
            f"may use {available / 1e9:.3g} GB; work on chunks of cells"
        )


def _memory() -> int:
    if sys.platform == "win32":
        return 2**40
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return _installed() if cap == resource.RLIM_INFINITY else min(cap, _installed())


@cache
def _installed() -> int:
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        size = min(size, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return size
