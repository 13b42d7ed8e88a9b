"""Quasi-Trefftz DG beside full polynomial DG: the same mesh, forms and sparse LU, on one thread.

The time runs from the mesh to the solution, warm: space, basis, embedding, assembly and solve.
"""

import sys
from pathlib import Path

from common import race, row, simplex_mesh, table

# isort: split
import ngsolve as ng

import qtrefftz as qt
from qtrefftz.ngsolve import Embedding, _matrix, _solve

sys.path.append(str(Path(__file__).parents[2] / "docs" / "examples"))
from sipg_ngsolve import forms, l2_error, source

# Dimension, degree, cells per side.
CASES = [(2, 2, 64), (2, 4, 4), (2, 4, 32), (2, 6, 12), (2, 8, 6), (3, 2, 6), (3, 4, 4), (3, 6, 3)]


def compare(d, p, n):
    mesh, total = simplex_mesh(d, n), sum((ng.x, ng.y, ng.z)[:d])
    k, b, exact = 1 + total, ng.CF((1, 0, 0)[:d]), ng.sin(ng.pi * total)
    data = k, b, 3 / k, source(exact, k, b, 3 / k), exact
    operator = qt.Operator.parse(
        "-div(k*grad(u)) + u_x + 3*u/k = (d*pi^2*k + 3/k)*sin(pi*s) - (d - 1)*pi*cos(pi*s)",
        parameters={"d": d, "s": " + ".join("xyz"[:d]), "k": "1 + s"},
    )

    def reduced():
        space = ng.L2(mesh, order=p, dgjumps=True)
        embedding = Embedding(qt.basis(operator, p, mesh=mesh), space)
        return embedding.matrix.shape[1], embedding.solve(*forms(space, *data))

    def full():
        space = ng.L2(mesh, order=p, dgjumps=True)
        (a, f), u = forms(space, *data), ng.GridFunction(space)
        u.vec.FV().NumPy()[:] = _solve(_matrix(a), f.vec.FV().NumPy())
        return space.ndof, u

    (few, ours), (many, theirs) = reduced(), full()
    errors = (f"{l2_error(u, exact):.1e}" for u in (ours, theirs))
    row(f"{d}, {p}", f"{mesh.ne:,}", f"{few:,}", f"{many:,}", *errors, *race(reduced, full))


if __name__ == "__main__":
    ng.SetNumThreads(1)
    table("d, p", "Cells", "Unknowns", "full", "L2 error", "full", "Seconds", "full")
    for case in CASES:
        compare(*case)
