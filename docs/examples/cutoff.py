"""A damped wave meets a cut-off at an angle: it turns back there, and decays beyond."""

import numpy as np
import skfem
from measure import l2_error
from scipy.special import airy

import qtrefftz as qt

wavenumber, slant = 20, 0.4


def permittivity(x, y):
    return 0.05j - x


def exact(x, y):
    depth = wavenumber ** (2 / 3) * (slant**2 - permittivity(x, y))
    return airy(depth)[0] * np.exp(1j * wavenumber * slant * y)


data = {"k": wavenumber, "eps": permittivity, "g": qt.sampled(exact)}
L = qt.Operator.parse("lap(u) + k^2*eps*u", "x y", parameters=data)

errors = []
for n in (4, 8, 16):
    mesh = skfem.MeshTri.init_tensor(np.linspace(-1.5, 0.5, 2 * n + 1), np.linspace(0, 1, n + 1))
    u = qt.solve(L, mesh, degree=5, boundary="u = g")
    errors.append(l2_error(u, exact, mesh))
    print(f"{mesh.nelements:4} cells: L2 error {errors[-1]:.1e}")
