"""The multigrid example on ever finer meshes, from the mesh to the solution, on one thread."""

import sys
import time
from pathlib import Path

from common import row, table

sys.path.append(str(Path(__file__).parents[2] / "docs" / "examples"))
from multigrid import cube, rms_error, solve

if __name__ == "__main__":
    solve(cube(2))
    table("Cells", "Unknowns", "Iterations", "Error", "Seconds", "ms per cell")
    for n in (6, 9, 12):
        mesh, start = cube(n), time.perf_counter()
        solution, unknowns, iterations = solve(mesh)
        seconds, cells = time.perf_counter() - start, mesh.nelements
        error = f"{rms_error(solution):.1e}"
        row(f"{cells:,}", f"{unknowns:,}", iterations, error, seconds, 1e3 * seconds / cells)
