"""Diffusion on tetrahedra, by conjugate gradients and PyAMG, in time linear in the cells.

Gauss-Seidel over the cells damps the jumps and the high degrees. What is left is nearly
continuous, so it passes to continuous quadratic elements, and from them to algebraic multigrid.
"""

import numpy as np
import pyamg
import skfem
from numpy import cos, pi, sin
from pyamg.relaxation.smoothing import change_smoothers
from scipy.sparse.linalg import cg
from sipg_skfem import assemble

import qtrefftz as qt
from qtrefftz.skfem import Element


def preconditioner(A, element):
    top = pyamg.MultilevelSolver.Level()
    top.A = A.tobsr((element.block_size, element.block_size))
    top.P = element.prolongation(skfem.ElementTetP2())
    top.R = top.P.T.tocsr()
    below = pyamg.smoothed_aggregation_solver(top.R @ (A @ top.P))
    levels = pyamg.MultilevelSolver([top, *below.levels])
    # Forward on the way down and backward on the way up, so that the cycle is symmetric.
    sweeps = [("block_gauss_seidel", {"sweep": way}) for way in ("forward", "backward")]
    change_smoothers(levels, *sweeps)
    return levels.aspreconditioner()


def source(x, y, z):
    k, s = 1 + x + y + z, pi * (x + y + z)
    return (3 * pi**2 * k + 3 / k) * sin(s) - 3 * pi * cos(s)


data = {
    "k": lambda x, y, z: 1 + x + y + z,
    "c": lambda x, y, z: 3 / (1 + x + y + z),
    "f": source,
    "g": lambda x, y, z: sin(pi * (x + y + z)),  # The boundary values, and the exact solution.
}
L = qt.Operator.parse("-div(k*grad(u)) + c*u = f", "x y z", parameters=data)


def solve(mesh, degree=4):
    """The solution, the number of unknowns, and the number of iterations."""
    element = Element(qt.basis(L, degree, mesh=mesh, constraints="projected"), mesh)
    A, rhs, u, free = element.constrain(*assemble(element, **data)[1:])
    steps = []
    M = preconditioner(A, element)
    u[free], failed = cg(A, rhs, M=M, rtol=1e-10, maxiter=500, callback=lambda _: steps.append(1))
    if failed:
        raise RuntimeError("conjugate gradients did not converge")
    return element.solution(u), len(free), len(steps)


def cube(n):
    return skfem.MeshTet.init_tensor(*[np.linspace(0, 1, n + 1)] * 3)


def rms_error(solution):
    points = np.random.default_rng(0).random((3, 10_000))
    return np.sqrt(np.mean((solution(*points) - data["g"](*points)) ** 2))


if __name__ == "__main__":
    errors, iterations = [], []
    for n in (2, 4):
        solution, unknowns, count = solve(cube(n))
        errors.append(rms_error(solution))
        iterations.append(count)
        print(f"{unknowns:5} unknowns: {count} iterations, error {errors[-1]:.1e}")
