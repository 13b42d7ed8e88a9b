"""Diffusion, advection and reaction on tetrahedra."""

import numpy as np
import skfem
from measure import l2_error
from numpy import cos, pi, sin

import qtrefftz as qt


def source(x, y, z):
    k, s = 1 + x + y + z, pi * (x + y + z)
    return (3 * pi**2 * k + 3 / k) * sin(s) - 2 * pi * cos(s)


data = {
    "k": lambda x, y, z: 1 + x + y + z,
    "b": [1, 0, 0],
    "c": lambda x, y, z: 3 / (1 + x + y + z),
    "f": source,
    "g": lambda x, y, z: sin(pi * (x + y + z)),  # The boundary values, and the exact solution.
}
L = qt.Operator.parse("-div(k*grad(u)) + div(b*u) + c*u = f", "x y z", parameters=data)

errors = []
for n in (2, 4):
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, n + 1)] * 3)
    u = qt.solve(L, mesh, degree=4, boundary="u = g")
    errors.append(l2_error(u, data["g"], mesh))
    print(f"{mesh.nelements:4} cells: L2 error {errors[-1]:.1e}")
