"""Nonlinear diffusion, -div((1 + u²) grad u) = f: each solution gives the next coefficient."""

import numpy as np
import skfem
from sipg_skfem import l2_error, solve

import qtrefftz as qt


def exact(x, y):
    return np.sin(x + 2 * y)


def f(x, y):
    return 5 * exact(x, y) * (3 * exact(x, y) ** 2 - 1)


mesh = skfem.MeshTri().refined(3)
L = qt.Operator.parse("-div((1 + w^2)*grad(u)) = f", "x y", parameters={"w": 0, "f": f})
previous, errors = (lambda x, y: 0), []
for step in range(10):
    basis = qt.basis(L, degree=4, mesh=mesh, constraints="projected")
    cells, u = solve(basis, mesh, lambda *x, w=previous: 1 + w(*x) ** 2, lambda *x: 0, f, exact)
    L, previous = L.with_parameters(w=qt.sampled(cells, u)), cells.elem.solution(u)
    errors.append(l2_error(cells, u, exact))
    print(f"step {step}: L2 error {errors[-1]:.1e}")
