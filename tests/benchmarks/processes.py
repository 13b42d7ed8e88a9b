"""Whole processes: start-up, compilation, large single points, and a million cells."""

from common import row, seconds, table

# isort: split
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

README = ["basis", "u_xx + x*u_yy", "--degree", "4", "--at", "0,0", "--field", "rational"]
SIX_DIMENSIONS = """qt.Operator.parse(
    "-div((2 + sin(a*b + c + d + e + f))*grad(u)) + u_a + 3*u/(1 + a + b + c + d + e + f)",
    variables="a b c d e f")"""
MANY_CELLS = """
import resource
center = np.random.default_rng(0).random(({count}, 2))
qt.basis(operator(2), 4, center[:1000], 1e-3)
elapsed = min(seconds(lambda: qt.basis(operator(2), 4, center, 1e-3)) for _ in range(5))
size = qt.basis(operator(2), 4, center, 1e-3).coefficients.nbytes
print(elapsed, size, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def python(*arguments, **environment):
    command, environment = [sys.executable, *arguments], os.environ | environment
    return subprocess.check_output(command, cwd=Path(__file__).parent, env=environment)


def script(code, **environment):
    return python("-c", f"from common import *\n{code}", **environment)


def first_batch():
    with TemporaryDirectory() as empty:
        script("qt.basis(operator(2), 4, np.zeros((1000, 2)))", NUMBA_CACHE_DIR=empty)


if __name__ == "__main__":
    table("Process", "Seconds")
    for name, run in {
        "`import qtrefftz`": partial(python, "-c", "import qtrefftz"),
        "The README's command": partial(python, "-m", "qtrefftz", *README),
        "The first batch ever, with compilation": first_batch,
        "A first batch later on": partial(script, "qt.basis(operator(2), 4, np.zeros((1000, 2)))"),
        "One point, 2D, degree 40": partial(script, "qt.basis(operator(2), 40, [0.5] * 2, 0.1)"),
        "One point, 3D, degree 16": partial(script, "qt.basis(operator(3), 16, [0.5] * 3, 0.1)"),
        "One point, 6D, degree 5": partial(
            script, f"qt.basis({SIX_DIMENSIONS}, 5, [0.5] * 6, 0.1)"
        ),
    }.items():
        row(name, min(seconds(run) for _ in range(3)))
    table("Cells", "µs per cell", "Output (MB)", "Peak memory (MB)")
    for count in (250_000, 500_000, 1_000_000):
        elapsed, size, peak = map(float, script(MANY_CELLS.format(count=count)).split())
        row(f"{count:,}", 1e6 * elapsed / count, size / 1e6, peak / 1e6)
