"""Work on a batch in chunks of bounded memory, on several threads."""

import ctypes
import os
from collections.abc import Callable, Sequence
from functools import cache
from math import ceil
from numbers import Integral
from threading import Thread

import numpy as np

from qtrefftz.errors import CellError

# Each thread takes about 50 MB for its chunk.
_MOST_BY_DEFAULT = 8
# Seconds to wait for a thread, which cannot stop inside compiled code.
_PATIENCE = 0.2


def thread_count(threads: int | None) -> int:
    if threads is not None:
        if not isinstance(threads, Integral) or threads < 1:
            raise ValueError(f"threads must be a whole number of 1 or more, not {threads!r}")
        return int(threads)
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (setting := os.environ.get(name, "")).isdecimal() and int(setting):
            return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


@cache
def keep_freed_memory() -> None:
    """Make glibc reuse the memory of one chunk for the next, which halves the time.

    It keeps freed memory up to twice the largest block that it has seen freed, so we free one.
    """
    np.empty(30 * 2**20, np.uint8)


def for_each_chunk(work: Callable[[slice], None], count: int, size: int, threads: int) -> None:
    """The chunks do not depend on the threads, so neither do the results.

    If cells are at fault, the error names all those that have the first fault found.
    """
    if count > size // 4:
        # An even number of equal chunks, so that no thread is left to do the last one alone.
        size = ceil(count / (2 * ceil(count / (2 * size))))
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]

    if len(chunks) > 1:
        keep_freed_memory()

    def attempt(chunk: slice) -> CellError | None:
        try:
            work(chunk)
        except CellError as error:
            return error
        return None

    if threads == 1 or len(chunks) == 1:
        outcomes = list(map(attempt, chunks))
    else:
        outcomes = _on_threads(attempt, chunks, min(threads, len(chunks)))
    errors = [error for error in outcomes if error]
    if errors:
        alike = [e.cells for e in errors if e.reason == errors[0].reason and e.cells is not None]
        raise CellError(errors[0].reason, np.concatenate(alike) if alike else None)


def _on_threads(
    function: Callable[[slice], CellError | None], chunks: Sequence[slice], count: int
) -> list[CellError | None]:
    """Like an executor's map, but Ctrl-C or a failure also stops the chunks that have begun."""
    results: list[CellError | None] = [None] * len(chunks)
    failures: list[BaseException] = []
    pending = enumerate(chunks)

    def run() -> None:
        try:
            for number, chunk in pending:
                if not failures:
                    results[number] = function(chunk)
        except BaseException as error:
            failures.append(error)

    helpers = [Thread(target=run, daemon=True) for _ in range(count - 1)]
    try:
        for helper in helpers:
            helper.start()
        run()
        while not failures and (busy := [helper for helper in helpers if helper.is_alive()]):
            busy[0].join(_PATIENCE)
    except BaseException as error:
        failures.append(error)
    if failures:
        for helper in filter(Thread.is_alive, helpers):
            # Python delivers signals to the main thread only, and has no other way to pass one on.
            interrupt = ctypes.py_object(SystemExit)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(helper.ident or 0), interrupt)
            helper.join(_PATIENCE)
        raise failures[0]
    return results
