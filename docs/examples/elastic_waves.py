"""Elastic waves in a medium that stiffens with depth, by DG with waves and with polynomials.

The error is measured against a solve of a higher degree, since no formula solves the problem.
"""

import numpy as np
import skfem
from skfem.helpers import ddot, div, dot, eye, jump, mul, sym_grad

import qtrefftz as qt
from qtrefftz.skfem import Element, asm

omega, degree = 20, 3


def stiffness(x, y):
    """μ, and λ is twice as large."""
    return (1 + y / 2) ** 2


L = qt.Operator.parse(
    "div(2*mu*sym(grad(u))) + grad(2*mu*div(u)) + omega^2*u",
    *("x y", "u[2]", {"mu": stiffness, "omega": omega}),
)
SPACES = {
    "P and S waves": lambda mesh: qt.plane_waves(L, degree, mesh=mesh, orthonormal=True),
    "polynomials": lambda mesh: qt.basis(L, degree, mesh=mesh, constraints="projected"),
}


def stress(u, w):
    return 2 * stiffness(*w.x) * (sym_grad(u) + eye(div(u), 2))


def in_cells(u, v, w):
    return ddot(stress(u, w), sym_grad(v).conj()) - omega**2 * dot(u, v.conj())


def between_cells(u, v, w):
    jump_u, jump_v = jump(w, u, v.conj())
    fluxes = dot(mul(stress(u, w), w.n), jump_v) + dot(mul(stress(v, w), w.n).conj(), jump_u)
    return -4j * degree**2 / w.h * stiffness(*w.x) * dot(jump_u, jump_v) - fluxes / 2


def absorbing(u, v, w):
    """Dashpots with the impedance of S waves along the boundary, and of P waves across it."""
    along_and_across = dot(u, v.conj()) + dot(u, w.n) * dot(v.conj(), w.n)
    return -1j * omega * np.sqrt(stiffness(*w.x)) * along_and_across


def push(v, w):
    """A slanting force on the middle of the lower edge."""
    return np.exp(-60 * ((w.x[0] - 0.5) ** 2 + w.x[1] ** 2)) * (v[0] + v[1]).conj()


def solve(space, n):
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    element = Element(space(mesh), mesh)
    cells, boundary, sides = element.bases()
    A = asm(skfem.BilinearForm(in_cells, dtype=complex), cells)
    A += asm(skfem.BilinearForm(between_cells, dtype=complex), sides, sides)
    A += asm(skfem.BilinearForm(absorbing, dtype=complex), boundary)
    u = skfem.solve(A, asm(skfem.LinearForm(push, dtype=complex), boundary))
    return cells.N, element.solution(u)(*np.random.default_rng(0).random((2, 2000)))


reference = solve(lambda mesh: qt.basis(L, 8, mesh=mesh, constraints="projected"), 8)[1]
errors = {name: [] for name in SPACES}
for name, space in SPACES.items():
    for n in (4, 8, 12):
        unknowns, u = solve(space, n)
        errors[name].append(np.linalg.norm(u - reference) / np.linalg.norm(reference))
        print(f"{name:14} {unknowns:6} unknowns, error {errors[name][-1]:.1e}")
