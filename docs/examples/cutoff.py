"""A damped wave meets a cut-off at an angle: it turns back there, and decays beyond."""

import numpy as np
import skfem
from scipy.special import airy
from sipg_skfem import l2_error, solve

import qtrefftz as qt

wavenumber, slant = 20, 0.4


def permittivity(x, y):
    return 0.05j - x


def exact(x, y):
    depth = wavenumber ** (2 / 3) * (slant**2 - permittivity(x, y))
    return airy(depth)[0] * np.exp(1j * wavenumber * slant * y)


data = {"k": lambda x, y: 1, "c": lambda x, y: -(wavenumber**2) * permittivity(x, y)}
L = qt.Operator.parse("-lap(u) + c*u", "x y", parameters=data)

errors = []
for n in (4, 8, 16):
    mesh = skfem.MeshTri.init_tensor(np.linspace(-1.5, 0.5, 2 * n + 1), np.linspace(0, 1, n + 1))
    basis = qt.basis(L, degree=5, mesh=mesh, constraints="projected")
    cells, u = solve(basis, mesh, **data, f=lambda x, y: 0, g=exact)
    errors.append(l2_error(cells, u, exact))
    print(f"{cells.N:5} unknowns: L2 error {errors[-1]:.1e}")
