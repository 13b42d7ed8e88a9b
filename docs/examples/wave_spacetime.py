"""The wave equation u_tt = c² u_xx on a mesh of space and time, as a system for u_t and -u_x."""

import numpy as np
import skfem
from sipg_skfem import l2_error
from skfem.helpers import dot

import qtrefftz as qt
from qtrefftz.skfem import Element

L = qt.Operator.parse(["v_t/(1 + x)^2 + s_x", "s_t + v_x"], "x t", unknowns="v s")


def exact(x, t, power=0.5 - 12j):
    u = (1 + x) ** power * np.exp(1j * abs(power) * t)
    return np.real([1j * abs(power) * u, -power / (1 + x) * u])


@skfem.BilinearForm
def in_cells(u, z, w):
    (v_x, v_t), (s_x, s_t) = u.grad
    return (v_t / (1 + w.x[0]) ** 2 + s_x) * z[0] + (s_t + v_x) * z[1]


def incoming(u, w, sign=1):
    """The part of the flux that enters a rectangle whose outward normal is sign * w.n."""
    (v, s), (n_x, n_t), c = u, sign * w.n, 1 + w.x[0]
    past, sideways = np.maximum(-n_t, 0), np.abs(n_x)
    return past * np.array([v / c**2, s]) + (sideways * [v / c, c * s] - n_x * [s, v]) / 2


upwind = skfem.BilinearForm(lambda u, z, w: dot(incoming(u, w, w.sign), z))
from_outside = skfem.LinearForm(lambda z, w: dot(incoming(exact(*w.x), w), z))

errors = []
for n in (4, 8, 16):
    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    element = Element(qt.basis(L, degree=4, mesh=mesh), mesh)
    cells, boundary = skfem.CellBasis(mesh, element), skfem.FacetBasis(mesh, element)
    sides = [skfem.InteriorFacetBasis(mesh, element, side=side) for side in (0, 1)]
    A = in_cells.assemble(cells) + upwind.assemble(boundary, sign=1)
    for own, other, sign in ((*sides, 1), (*sides[::-1], -1)):
        A += upwind.assemble(own, own, sign=sign) - upwind.assemble(other, own, sign=sign)
    u = skfem.solve(A, from_outside.assemble(boundary))
    errors.append(l2_error(cells, u, exact))
    print(f"{cells.N:4} unknowns: L2 error {errors[-1]:.1e}")
