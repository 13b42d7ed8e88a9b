"""Helmholtz's equation at k = 40 in a graded-index lens, with five spaces in one DG method.

Run it to print the errors, and to draw them in the file that you name: `python lens.py lens.png`.
"""

import sys

import numpy as np
import skfem
from scipy.special import eval_hermite, factorial
from skfem.helpers import dot, jump

import qtrefftz as qt
from qtrefftz.skfem import Element, asm

k, curvature, focus, degree = 40, 1.5, 0.6, 5


def index_squared(x, y):
    return 1 - (curvature * y) ** 2


def exact(x, y):
    """A beam that the lens focuses: a sum of its Hermite-Gauss modes."""
    s, total = np.sqrt(k * curvature) * y, 0
    for m in range(0, 9, 2):
        size = 0.8**m * eval_hermite(m, 0) / (2**m * factorial(m))
        phase = np.sqrt(k**2 - (2 * m + 1) * k * curvature) * (x - focus)
        total = total + size * eval_hermite(m, s) * np.exp(1j * phase - s**2 / 2)
    return total


L = qt.Operator.parse("lap(u) + k^2*n2*u", "x y", parameters={"k": k, "n2": index_squared})
# An operator of an order above the degree constrains nothing.
FREE = qt.Operator({(degree + 1, 0): 1})
SPACES = {
    "amplitude waves": lambda mesh: qt.plane_waves(L, degree, mesh=mesh),
    "phase waves": lambda mesh: qt.plane_waves(L, degree, mesh=mesh, kind="phase"),
    "quasi-Trefftz polynomials": lambda mesh: qt.basis(L, degree, mesh=mesh),
    "the same, projected": lambda mesh: qt.basis(L, degree, mesh=mesh, constraints="projected"),
    "all polynomials": lambda mesh: qt.basis(FREE, degree, mesh=mesh),
}


def in_cells(u, v, w):
    return dot(u.grad, v.grad.conj()) - k**2 * index_squared(*w.x) * u * v.conj()


def between_cells(u, v, w):
    jump_u, jump_v = jump(w, u, v.conj())
    fluxes = dot(u.grad, w.n) * jump_v + dot(v.grad.conj(), w.n) * jump_u
    return -1j * degree**2 / w.h * jump_u * jump_v - fluxes / 2


def incoming(v, w):
    """The data of the impedance condition, du/dn - i k u."""
    x, step = np.array(w.x), 1e-6 * np.array(w.n)
    return ((exact(*x + step) - exact(*x - step)) / 2e-6 - 1j * k * exact(*x)) * v.conj()


def solve(space, n):
    """The unknowns, and the relative L2 error, on 2 n² triangles."""
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, n + 1), np.linspace(-0.5, 0.5, n + 1))
    element = Element(space(mesh), mesh)
    cells, boundary, sides = element.bases(2 * degree + 4 + 2 * k // n)
    A = asm(skfem.BilinearForm(in_cells, dtype=complex), cells)
    A += asm(skfem.BilinearForm(between_cells, dtype=complex), sides, sides)
    A += asm(skfem.BilinearForm(lambda u, v, w: -1j * k * u * v.conj(), dtype=complex), boundary)
    u = skfem.solve(A, asm(skfem.LinearForm(incoming, dtype=complex), boundary))
    wanted = exact(*np.array(cells.global_coordinates()))
    squares = np.abs([cells.interpolate(u) - wanted, wanted]) ** 2 * cells.dx
    return cells.N, np.sqrt(squares[0].sum() / squares[1].sum())


def draw(errors, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.5, 3.8), layout="constrained")
    field, curves = figure.subplots(1, 2, width_ratios=(2, 3))
    x, y = np.meshgrid(np.linspace(0, 1, 300), np.linspace(-0.5, 0.5, 300))
    field.imshow(exact(x, y).real, "RdBu_r", vmin=-1.7, vmax=1.7, extent=(0, 1, -0.5, 0.5))
    field.set(title="Re u", xlabel="x", ylabel="y")
    for (name, rows), marker in zip(errors.items(), "o+v^D", strict=True):
        curves.loglog(*np.transpose(rows), marker=marker, fillstyle="none", ms=8, label=name)
    curves.set(xlabel="unknowns", ylabel="relative L2 error", title=f"degree {degree}, k = {k}")
    curves.legend()
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    errors = {name: [solve(space, n) for n in (6, 8, 12, 16, 24)] for name, space in SPACES.items()}
    for name, rows in errors.items():
        print(f"{name:26}", *(f"{error:.1e} ({unknowns})" for unknowns, error in rows))
    if len(sys.argv) > 1:
        draw(errors, sys.argv[1])
