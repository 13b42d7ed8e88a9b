"""Projected constraints beside ngstrefftz's embedding, with a source, in microseconds per cell."""

from common import CASES, operator, race, row, simplex_mesh, table

# isort: split
from functools import partial
from math import comb

import ngsolve as ng
import ngstrefftz
from batch import PEER, diffusion

import qtrefftz as qt
from qtrefftz.meshes import as_mesh

# Cells per side.
OURS = {(2, 4): 128, (2, 6): 80, (2, 8): 50, (3, 4): 10, (3, 6): 5, (3, 8): 3}


def embedding(d, p):
    mesh = simplex_mesh(d, PEER[d, p])
    u = ng.L2(mesh, order=p, dgjumps=True).TrialFunction()
    v = ng.L2(mesh, order=p - 2).TestFunction()
    forms = {"top": diffusion(d, u) * v * ng.dx, "trhs": ng.sin(ng.x + ng.y) * v * ng.dx}
    count = comb(p + d, d) - comb(p - 2 + d, d)
    return partial(ngstrefftz.TrefftzEmbedding, **forms, ndof_trefftz=count), mesh.ne


if __name__ == "__main__":
    ng.SetNumThreads(1)
    table("d, p", "Cells", "qtrefftz", "Embedding", "Speed-up")
    for d, p in CASES:
        mesh, (peer, count) = as_mesh(simplex_mesh(d, OURS[d, p])), embedding(d, p)
        options = {"source": "sin(x + y)", "constraints": "projected", "threads": 1}
        ours, theirs = race(partial(qt.basis, operator(d), p, mesh=mesh, **options), peer, budget=1)
        ours, theirs = 1e6 * ours / len(mesh), 1e6 * theirs / count
        row(f"{d}, {p}", f"{len(mesh):,}", ours, theirs, theirs / ours)
