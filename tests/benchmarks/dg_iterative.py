"""`qt.solve` with multigrid on ever finer meshes, on one thread."""

import resource
import time

from common import row, table

# isort: split
import numpy as np
import skfem

import qtrefftz as qt

DATA = {"k": "1 + x + y + z", "g": "sin(pi*(x + y + z))"}
L = qt.Operator.parse("-div(k*grad(u - g)) + 3*(u - g)/k", "x y z", parameters=DATA)


def solve(n):
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, n + 1)] * 3)
    start = time.perf_counter()
    u = qt.solve(L, mesh, 4, "u = g", solver="multigrid")
    return mesh.nelements, u, time.perf_counter() - start


if __name__ == "__main__":
    solve(2)
    table("Cells", "Unknowns", "Error", "Seconds", "ms per cell", "Peak memory (GB)")
    for n in (6, 12, 19):
        cells, u, seconds = solve(n)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        x = np.random.default_rng(0).random((3, 10_000))
        error = np.sqrt(np.mean((u(*x) - np.sin(np.pi * x.sum(axis=0))) ** 2))
        row(f"{cells:,}", f"{25 * cells:,}", f"{error:.1e}", seconds, 1e3 * seconds / cells, peak)
