"""An outflow layer of width 1e-4, on rectangles that are thousands of times taller than wide."""

import numpy as np
import skfem
from numpy import exp, pi, sin
from sipg_skfem import l2_error, solve

import qtrefftz as qt

eps = 1e-4


def exact(x, y):
    return (x - exp((x - 1) / eps)) * sin(pi * y)


data = {
    "k": lambda x, y: eps,
    "b": lambda x, y: [1, 0],
    "c": lambda x, y: 1,
    "f": lambda x, y: sin(pi * y) + (1 + eps * pi**2) * exact(x, y),
}
L = qt.Operator.parse("-k*lap(u) + dot(b, grad(u)) + c*u = f", "x y", parameters=data)

errors = []
for n in (4, 8, 16):
    columns = 1 - np.sinh(np.linspace(9, 0, 4 * n + 1)) / np.sinh(9)
    mesh = skfem.MeshQuad.init_tensor(columns, np.linspace(0, 1, n + 1))
    basis = qt.basis(L, degree=3, mesh=mesh, constraints="projected")
    cells, u = solve(basis, mesh, **data, g=exact)
    errors.append(l2_error(cells, u, exact))
    print(f"{mesh.nelements:4} cells: L2 error {errors[-1]:.1e}")
