"""The wave equation u_tt = c² u_xx on a mesh of space and time, as a system for u_t and -u_x."""

import numpy as np
import skfem
from sipg_skfem import l2_error
from skfem.helpers import dot

import qtrefftz as qt
from qtrefftz.skfem import Element, asm

L = qt.Operator.parse(["v_t/(1 + x)^2 + s_x", "s_t + v_x"], "x t", unknowns="v s")


def exact(x, t, power=0.5 - 12j):
    u = (1 + x) ** power * np.exp(1j * abs(power) * t)
    return np.real([1j * abs(power) * u, -power / (1 + x) * u])


def in_cells(u, z, w):
    (v_x, v_t), (s_x, s_t) = u.grad
    return (v_t / (1 + w.x[0]) ** 2 + s_x) * z[0] + (s_t + v_x) * z[1]


def incoming(u, w, sign=1):
    """The part of the flux that enters a rectangle whose outward normal is sign * w.n."""
    (v, s), (n_x, n_t), c = u, sign * w.n, 1 + w.x[0]
    past, sideways = np.maximum(-n_t, 0), np.abs(n_x)
    return past * np.array([v / c**2, s]) + (sideways * [v / c, c * s] - n_x * [s, v]) / 2


def upwind(u, z, w):
    return dot(incoming(u, w, w.sign), z)


def from_outside(z, w):
    return dot(incoming(exact(*w.x), w), z)


errors = []
for n in (4, 8, 16):
    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    element = Element(qt.basis(L, degree=4, mesh=mesh, constraints="projected"), mesh)
    cells, boundary, sides = element.bases()
    A = asm(in_cells, cells) + asm(upwind, boundary, sign=1)
    for own, other, sign in ((*sides, 1), (*sides[::-1], -1)):
        A += asm(upwind, own, own, sign=sign) - asm(upwind, other, own, sign=sign)
    u = skfem.solve(A, asm(from_outside, boundary))
    errors.append(l2_error(cells, u, exact))
    print(f"{cells.N:4} unknowns: L2 error {errors[-1]:.1e}")
