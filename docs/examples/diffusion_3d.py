"""Diffusion, advection and reaction on tetrahedra, with NGSolve's forms for full polynomials."""

import ngsolve as ng
from ngsolve import x, y, z
from ngsolve.meshes import MakeStructured3DMesh
from sipg_ngsolve import forms, l2_error

import qtrefftz as qt
from qtrefftz.ngsolve import Embedding

L = qt.Operator.parse(
    "-div(k*grad(u)) + u_x + 3*u/k = (3*pi^2*k + 3/k)*sin(s) - 2*pi*cos(s)",
    parameters={"k": "1 + x + y + z", "s": "pi*(x + y + z)"},
)
k, s = 1 + x + y + z, ng.pi * (x + y + z)
exact = ng.sin(s)
f = (3 * ng.pi**2 * k + 3 / k) * exact - 2 * ng.pi * ng.cos(s)

errors = []
for n in (2, 4):
    mesh = MakeStructured3DMesh(hexes=False, nx=n)
    space = ng.L2(mesh, order=4, dgjumps=True)
    embedding = Embedding(qt.basis(L, degree=4, mesh=mesh), space)
    u = embedding.solve(*forms(space, k, ng.CF((1, 0, 0)), 3 / k, f, exact))
    errors.append(l2_error(u, exact))
    print(f"{embedding.matrix.shape[1]:5} of {space.ndof:5} unknowns: L2 error {errors[-1]:.1e}")
