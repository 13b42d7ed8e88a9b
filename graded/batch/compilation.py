"""How loops are compiled: without the GIL, and cached on disk wherever that is possible."""

import zlib
from collections.abc import Callable
from pathlib import Path

# Numba's cache watches only a function's own file, so the intrinsics go into its name.
_VERSION = zlib.crc32(Path(__file__).with_name("lanes.py").read_bytes())


def jit(function: Callable[..., None]) -> Callable[..., None]:
    """For functions that do not allocate, which lets the reference counting on arrays go."""
    import numba

    function.__qualname__ += f"_{_VERSION:x}"
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No cache directory is writable.
        return numba.njit(**options)(function)
