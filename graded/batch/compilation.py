"""How loops are compiled: without the GIL, and cached on disk wherever that is possible."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any


def can_compile() -> bool:
    import numba

    return not numba.config.DISABLE_JIT


def jit(loop: Callable[..., Any], fallback: Callable[..., Any] | None = None) -> Any:
    """Compile a function with Numba, so that threads can run it side by side.

    Args:
        loop: A function that Numba can compile. Division by zero gives inf or NaN in it.
        fallback: What to return instead under ``NUMBA_DISABLE_JIT=1``, usually the same in NumPy.
            The default is `loop` itself.

    >>> def total(values):
    ...     return sum([value for value in values])
    >>> print(jit(total, fallback=sum)((1, 2, 3)))
    6
    """
    import numba

    if not can_compile():
        return fallback or loop
    options = {"nogil": True, "error_model": "numpy"}
    # There is no cache without source files, as in a zip, or without a writable folder.
    with suppress(OSError, RuntimeError):
        # The cache watches only a function's own file, so the code of the lanes goes into its name.
        shared = (Path(__file__).with_name(name) for name in ("lanes.py", "vectors.py"))
        loop.__qualname__ += f"_{zlib.crc32(b''.join(map(Path.read_bytes, shared))):x}"
        return numba.njit(cache=True, **options)(loop)
    return numba.njit(**options)(loop)
