"""The wave equation u_tt = c² Δu on prisms in space and time, as a system for u_t and -grad u."""

import numpy as np
import skfem
from measure import l2_error
from skfem.helpers import dot

import qtrefftz as qt
from qtrefftz.skfem import Element, asm

equations = ["v_t/c^2 + div(s)", "s_t + grad(v)"]
L = qt.Operator.parse(equations, "x y t", "v s[2]", parameters={"c": "1 + 0.6*x + 0.8*y"})


def speed(x, y):
    return 1 + 0.6 * x + 0.8 * y


def exact(x, y, t, power=0.5 - 6j):
    u = speed(x, y) ** power * np.exp(1j * abs(power) * t)
    slope = power / speed(x, y) * u
    return np.real([1j * abs(power) * u, -0.6 * slope, -0.8 * slope])


def prisms(n):
    """Triangles times intervals of time."""
    base = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    count = base.nvertices
    vertices = [(x, y, step / n) for step in range(n + 1) for x, y in base.p.T]
    layer = np.c_[base.t.T, base.t.T + count]
    return qt.Mesh(vertices, np.vstack([layer + step * count for step in range(n)]))


def in_cells(u, z, w):
    (v_x, v_y, v_t), (r_x, _, r_t), (_, s_y, s_t) = u.grad
    first = v_t / speed(*w.x[:2]) ** 2 + r_x + s_y
    return first * z[0] + (r_t + v_x) * z[1] + (s_t + v_y) * z[2]


def incoming(u, w, sign=1):
    """The part of the flux that enters a prism whose outward normal is sign * w.n."""
    v, s, n, c = u[0], u[1:], sign * w.n[:2], speed(*w.x[:2])
    past, wave = np.maximum(-sign * w.n[2], 0), (v - c * dot(n, s)) / 2
    return np.array([past * v / c**2 + dot(n, n) * wave / c, *(past * s - n * wave)])


def upwind(u, z, w):
    return dot(incoming(u, w, w.sign), z)


def from_outside(z, w):
    return dot(incoming(exact(*w.x), w), z)


errors = []
for n in (3, 6):
    mesh = prisms(n)
    element = Element(qt.basis(L, degree=3, mesh=mesh, constraints="projected"), mesh)
    cells, boundary, sides = element.bases()
    A = asm(in_cells, cells) + asm(upwind, boundary, sign=1)
    for own, other, sign in ((*sides, 1), (*sides[::-1], -1)):
        A += asm(upwind, own, own, sign=sign) - asm(upwind, other, own, sign=sign)
    u = element.solution(skfem.solve(A, asm(from_outside, boundary)))
    errors.append(l2_error(u, exact, cells.mesh))
    print(f"{cells.N:5} unknowns: L2 error {errors[-1]:.1e}")
