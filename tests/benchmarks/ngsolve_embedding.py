"""Whole DG solves through `Embedding` and through ngstrefftz's `TrefftzEmbedding`, on one thread.

The time runs from the NGSolve mesh to the solution, warm. The forms and the sparse LU are the same.
The peer's time is the better of its routes: reducing the assembled matrix, or assembling in its
`EmbeddedTrefftzFES`. The second gets the load of the particular solution without a matrix.
"""

import sys
from math import comb
from pathlib import Path
from time import process_time
from timeit import timeit

from common import row, simplex_mesh, table

# isort: split
import ngsolve as ng
import ngstrefftz
import numpy as np
from scipy import sparse

import qtrefftz as qt
from qtrefftz.ngsolve import Embedding
from qtrefftz.ngsolve.matrices import factorize, matrix_of

sys.path.append(str(Path(__file__).parents[2] / "docs" / "examples"))
from sipg_ngsolve import forms, l2_error, source

# Dimension, degree, cells per side.
CASES = [(2, 4, 32), (2, 6, 12), (3, 4, 3), (3, 6, 2)]


def race(*functions, rounds=5):
    """The shortest CPU time of each. They take turns, so a busy spell slows them all alike."""
    return np.min(
        [[timeit(f, timer=process_time, number=1) for f in functions] for _ in range(rounds)],
        axis=0,
    ).tolist()


def compare(d, p, n):
    mesh, total = simplex_mesh(d, n), sum((ng.x, ng.y, ng.z)[:d])
    k, b, exact = 1 + total, ng.CF((0,) * d), ng.sin(ng.pi * total)
    f = source(exact, k, b, 3 / k).Compile()
    operator = qt.Operator.parse(
        "-div(k*grad(u)) + 3*u/k = (d*pi^2*k + 3/k)*sin(pi*s) - d*pi*cos(pi*s)",
        parameters={"d": d, "s": " + ".join("xyz"[:d]), "k": "1 + s"},
    )

    def basis():
        return qt.basis(operator, p, mesh=mesh, constraints="projected")

    def ours():
        space = ng.L2(mesh, order=p, dgjumps=True)
        return Embedding(basis(), space).solve(*forms(space, k, b, 3 / k, f, exact))

    def peer(space):
        u, v = space.TrialFunction(), ng.L2(mesh, order=p - 2).TestFunction()
        image = -k * ng.Trace(u.Operator("hesse")) - ng.CF((1,) * d) * ng.grad(u) + 3 / k * u
        count = comb(p + d, d) - comb(p - 2 + d, d)
        return ngstrefftz.TrefftzEmbedding(image * v * ng.dx, f * v * ng.dx, ndof_trefftz=count)

    def peer_reduced():
        space = ng.L2(mesh, order=p, dgjumps=True)
        embedding, (a, rhs) = peer(space), forms(space, k, b, 3 / k, f, exact)
        columns, particular = embedding.GetEmbedding(), embedding.GetParticularSolution()
        rows, u = columns.CreateTranspose(), ng.GridFunction(space)
        reduced = rows @ a.mat @ columns
        load = (rows * (rhs.vec - a.mat * particular)).Evaluate()
        matrix = sparse.csr_array(tuple(map(np.asarray, reduced.CSR())), shape=reduced.shape)
        load.FV().NumPy()[:] = factorize(matrix).solve(load.FV().NumPy())
        u.vec.data = columns * load + particular
        return u

    def peer_direct():
        space = ng.L2(mesh, order=p, dgjumps=True)
        embedding, u = peer(space), ng.GridFunction(space)
        a, rhs = forms(ngstrefftz.EmbeddedTrefftzFES(embedding), k, b, 3 / k, f, exact)
        columns, u.vec.data = embedding.GetEmbedding(), embedding.GetParticularSolution()
        full, image = forms(space, k, b, 3 / k, f, exact, assemble=False)[0], u.vec.CreateVector()
        full.Apply(u.vec, image)
        rhs.vec.data -= columns.T * image
        rhs.vec.FV().NumPy()[:] = factorize(matrix_of(a)).solve(rhs.vec.FV().NumPy())
        u.vec.data += columns * rhs.vec
        return u

    routes, built, space = (ours, peer_reduced, peer_direct), basis(), ng.L2(mesh, order=p)
    errors = [f"{l2_error(route(), exact):.1e}" for route in routes]
    own, *others = race(*routes)
    parts = race(basis, lambda: Embedding(built, space))
    row(f"{d}, {p}", f"{mesh.ne:,}", own, *others, min(others) / own, *errors, *parts)


if __name__ == "__main__":
    ng.SetNumThreads(1)
    table(
        *("d, p", "Cells", "Seconds", "peer, reduced", "peer, direct", "Speed-up"),
        *("L2 error", "peer, reduced", "peer, direct", "Basis alone", "Embedding alone"),
    )
    for case in CASES:
        compare(*case)
