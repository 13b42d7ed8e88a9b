"""An outflow layer of width 1e-4, on rectangles that are thousands of times taller than wide."""

import numpy as np
import skfem
from measure import l2_error
from numpy import exp, pi, sin

import qtrefftz as qt

eps = 1e-4


def exact(x, y):
    return (x - exp((x - 1) / eps)) * sin(pi * y)


data = {
    "k": eps,
    "b": [1, 0],
    "c": 1,
    "g": exact,
    "f": lambda x, y: sin(pi * y) + (1 + eps * pi**2) * exact(x, y),
}
L = qt.Operator.parse("-k*lap(u) + dot(b, grad(u)) + c*u = f", "x y", parameters=data)

errors = []
for n in (4, 8, 16):
    columns = 1 - np.sinh(np.linspace(9, 0, 4 * n + 1)) / np.sinh(9)
    mesh = skfem.MeshQuad.init_tensor(columns, np.linspace(0, 1, n + 1))
    u = qt.solve(L, mesh, degree=3, boundary="u = g")
    errors.append(l2_error(u, exact, mesh))
    print(f"{mesh.nelements:4} cells: L2 error {errors[-1]:.1e}")
