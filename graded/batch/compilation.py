"""How loops are compiled: without the GIL, and cached on disk wherever that is possible."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from inspect import getsourcefile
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
        loop.__qualname__ += f"_{_fingerprint(loop, set()):x}"
        return numba.njit(cache=True, **options)(loop)
    return numba.njit(**options)(loop)


def _fingerprint(loop: Callable[..., Any], seen: set[object]) -> int:
    """A checksum of what Numba freezes into a loop, and its cache does not watch.

    The cache only watches the loop's own file. This adds the constants that the loop reads, and
    the files of the functions that it calls, wherever they come from.
    """
    seen.add(loop)
    frozen = [Path(__file__).with_name("vectors.py").read_bytes()]
    for name in loop.__code__.co_names:
        value = loop.__globals__.get(name)
        called = getattr(value, "py_func", None)
        if isinstance(value, int | float | complex | tuple):
            frozen.append(repr((name, value)).encode())
        elif called is not None and called not in seen:
            source = Path(getsourcefile(called) or "").read_bytes()
            frozen += [source, str(_fingerprint(called, seen)).encode()]
    return zlib.crc32(b"".join(frozen))
