"""Nonlinear diffusion, -div((1 + u²) grad u) = f: each solution gives the next coefficient."""

import numpy as np
import skfem
from measure import l2_error

import qtrefftz as qt


def exact(x, y):
    return np.sin(x + 2 * y)


def f(x, y):
    return 5 * exact(x, y) * (3 * exact(x, y) ** 2 - 1)


mesh = skfem.MeshTri().refined(3)
L = qt.Operator.parse("-div((1 + w^2)*grad(u)) = f", "x y", parameters={"w": 0, "f": f, "g": exact})
errors = []
for step in range(10):
    u = qt.solve(L, mesh, degree=4, boundary="u = g")
    L = L.with_parameters(w=qt.sampled(u))
    errors.append(l2_error(u, exact, mesh))
    print(f"step {step}: L2 error {errors[-1]:.1e}")
