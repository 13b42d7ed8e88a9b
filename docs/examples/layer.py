"""An outflow layer of width 1e-4, on rectangles that are thousands of times taller than wide."""

import ngsolve as ng
import numpy as np
from ngsolve import x, y
from ngsolve.meshes import MakeStructured2DMesh
from sipg_ngsolve import forms, l2_error, source

import qtrefftz as qt
from qtrefftz.ngsolve import Embedding

eps = 1e-4
L = qt.Operator.parse(
    "-eps*lap(u) + u_x + u = sin(pi*y)*(1 + (1 + eps*pi^2)*(x - exp((x - 1)/eps)))",
    parameters={"eps": eps},
)
exact = (x - ng.exp((x - 1) / eps)) * ng.sin(ng.pi * y)
b = ng.CF((1, 0))


def graded(s, t):
    return 1 - np.sinh(9 * (1 - s)) / np.sinh(9), t


errors = []
for n in (4, 8, 16):
    mesh = MakeStructured2DMesh(quads=True, nx=4 * n, ny=n, mapping=graded)
    space = ng.L2(mesh, order=3, dgjumps=True)
    embedding = Embedding(qt.basis(L, degree=3, mesh=mesh, orthonormal=True), space)
    u = embedding.solve(*forms(space, eps, b, 1, source(exact, eps, b, 1), exact))
    errors.append(l2_error(u, exact))
    print(f"{mesh.ne:4} cells: L2 error {errors[-1]:.1e}")
