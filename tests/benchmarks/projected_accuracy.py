"""The DG error with projected constraints, as a multiple of that with ngstrefftz's embedding.

Both use the same NGSolve forms and the same sparse LU. A table entry is our L2 error over the
peer's, and a star marks a warning of ours. Stokes in 3D stops at degree 6, for time.
"""

import sys
import warnings
from math import comb
from pathlib import Path

from common import row, simplex_mesh, table

# isort: split
import ngsolve as ng
import ngstrefftz
import numpy as np
import sympy as sp
from scipy import sparse

import qtrefftz as qt
from qtrefftz.ngsolve import Embedding
from qtrefftz.ngsolve.matrices import factorize, matrix_of

sys.path.append(str(Path(__file__).parents[2] / "docs" / "examples"))
from sipg_ngsolve import forms, l2_error

AXES = x, y, z = sp.symbols("x y z")
DEGREES = range(2, 9)
# The peer's constraints get ample quadrature, so that they are the L2 projection.
AMPLE = ng.dx(bonus_intorder=10)


def scalar_problems(d):
    """Diffusion, velocity and reaction."""
    s, rest, flow = sum(AXES[:d]), (0, 0, 0)[:d], (1 + y, 2 - x, 1)[:d]
    return {
        "Smooth": (1 + s, (1, 0, 0)[:d], 3 / (1 + s)),
        "Oscillating": (2 + sp.sin(7 * x) * sp.cos(5 * y), rest, 0),
        "Helmholtz": (1, rest, -60 * (1 + x * y / 2)),
        "Advection": (sp.Rational(1, 10**6), flow, 1),
        "Touches k = 0": (y, rest, 1),
        "Straddles k = 0": ((y - sp.Rational(1, 2)) ** 2, rest, 1),
    }


def in_ngsolve(*expressions):
    functions = {"sin": ng.sin, "cos": ng.cos}
    values = sp.lambdify(AXES, expressions, [functions, "math"], cse=True)(ng.x, ng.y, ng.z)
    return ng.CF(values if len(values) > 1 else values[0]).Compile()


def gradient(expression, d):
    return [sp.diff(expression, axis) for axis in AXES[:d]]


def divergence(vector):
    return sum(map(sp.diff, vector, AXES))


def laplacian(u):
    return ng.Trace(u.Operator("hesse"))


def peer_solve(embedding, a, rhs):
    matrix, stored = matrix_of(a), embedding.GetEmbedding()
    columns = sparse.csr_array(tuple(map(np.array, stored.CSR())), shape=stored.shape)
    u = ng.GridFunction(a.space)
    u.vec.data = embedding.GetParticularSolution()
    values = u.vec.FV().NumPy()
    factors = factorize(columns.T @ matrix @ columns)
    for _ in range(2):  # As in `Embedding.solve`.
        values += columns @ factors.solve(columns.T @ (rhs.vec.FV().NumPy() - matrix @ values))
    return u


def scalar(mesh, p, k, b, c):
    """Our error and the peer's, for -div(k grad u) + div(b u) + c u = f with div b = 0."""
    d, u = mesh.dim, sp.Function("u")(*AXES[: mesh.dim])
    exact = sp.sin(3 * sum(AXES[:d])) + sp.cos(4 * x * y)
    image = (
        divergence([v * u - k * slope for v, slope in zip(b, gradient(u, d), strict=True)]) + c * u
    )
    f = image.subs(u, exact).doit()
    basis = qt.basis(qt.Operator.from_sympy(image - f), p, mesh=mesh, constraints="projected")
    drift = in_ngsolve(*np.subtract(b, gradient(k, d)))
    k, b, c, f, exact = in_ngsolve(k), in_ngsolve(*b), *map(in_ngsolve, (c, f, exact))
    space = ng.L2(mesh, order=p, dgjumps=True)
    u, v = space.TrialFunction(), ng.L2(mesh, order=p - 2).TestFunction()
    peer = ngstrefftz.TrefftzEmbedding(
        (drift * ng.grad(u) - k * laplacian(u) + c * u) * v * AMPLE,
        f * v * AMPLE,
        ndof_trefftz=comb(p + d, d) - comb(p - 2 + d, d),
    )
    system = forms(space, k, b, c, f, exact)
    solutions = Embedding(basis, space).solve(*system), peer_solve(peer, *system)
    return [l2_error(solution, exact) for solution in solutions]


def stokes(mesh, p):
    """The errors of the velocity, for -div(k grad u) + grad q = f and div u = 0."""
    d, k, stream = mesh.dim, 2 + x * y, sp.sin(3 * sum(AXES[: mesh.dim])) + sp.cos(4 * x * y)
    exact, pressure = [stream.diff(y), -stream.diff(x), sp.sin(2 * x - y)][:d], sp.cos(2 * x + y)
    f = [
        slope - divergence([k * entry for entry in gradient(component, d)])
        for component, slope in zip(exact, gradient(pressure, d), strict=True)
    ]
    text = "-div((2 + x*y)*grad(u)) + grad(q); div(u)"
    operator = qt.Operator.parse(text, list("xyz"[:d]), f"u[{d}] q")
    basis = qt.basis(operator, (p, p - 1), mesh=mesh, source=[*f, 0], constraints="projected")
    slope, k, f, exact = (
        in_ngsolve(*gradient(k, d)),
        in_ngsolve(k),
        in_ngsolve(*f),
        in_ngsolve(*exact),
    )

    def product(*orders):
        return ng.FESpace([ng.L2(mesh, order=order) for order in orders], dgjumps=True)

    space, n = product(*[p] * d, p - 1), ng.specialcf.normal(d)
    (*u, q), (*v, r) = space.TnT()
    *w, s = product(*[p - 2] * d, p - 1).TestFunction()
    momentum = [ng.grad(q)[i] - k * laplacian(u[i]) - slope * ng.grad(u[i]) for i in range(d)]
    peer = ngstrefftz.TrefftzEmbedding(
        (ng.CF(tuple(momentum)) * ng.CF(tuple(w)) + sum(ng.grad(u[i])[i] for i in range(d)) * s)
        * AMPLE,
        f * ng.CF(tuple(w)) * AMPLE,
        ndof_trefftz=d * (comb(p + d, d) - comb(p - 2 + d, d)),
    )
    penalty = 10 * p**2 / ng.specialcf.mesh_size
    inner, outer = ng.dx(skeleton=True), ng.ds(skeleton=True, bonus_intorder=4)
    # A slight compressibility fixes the constant in the pressure.
    a, rhs = ng.BilinearForm(-1e-11 * q * r * ng.dx), ng.LinearForm(space)
    for i in range(d):
        pairs = (u[i], q), (v[i], r)
        fu, fv = (k * ng.grad(w) * n - s * n[i] for w, s in pairs)
        mu, mv = (
            (k * ng.grad(w.Other()) * n - s.Other() * n[i] + own) / 2
            for (w, s), own in zip(pairs, (fu, fv), strict=True)
        )
        ju, jv, du, dv = u[i] - u[i].Other(), v[i] - v[i].Other(), ng.grad(u[i]), ng.grad(v[i])
        a += (k * du * dv - q * dv[i] - r * du[i]) * ng.dx(bonus_intorder=2)
        a += (k * penalty * ju * jv - mu * jv - mv * ju) * inner
        a += (k * penalty * u[i] * v[i] - fu * v[i] - fv * u[i]) * outer
        rhs += f[i] * v[i] * ng.dx(bonus_intorder=4) + exact[i] * (k * penalty * v[i] - fv) * outer
    system = a.Assemble(), rhs.Assemble()
    solutions = Embedding(basis, space).solve(*system), peer_solve(peer, *system)
    errors = (ng.CF(tuple(solution.components[:d])) - exact for solution in solutions)
    return [ng.Integrate(error * error, mesh, order=2 * p + 4) ** 0.5 for error in errors]


def entry(errors, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ours, theirs = errors(*arguments)
    return f"{ours / theirs:.2f}" + "*" * bool(caught)


def meshes(d):
    if d == 2:
        return {
            "structured": simplex_mesh(2, 3),
            "unstructured": ng.Mesh(ng.unit_square.GenerateMesh(maxh=0.35)),
        }
    return {
        "structured": simplex_mesh(3, 1),
        "unstructured": ng.Mesh(ng.unit_cube.GenerateMesh(maxh=2)),
    }


if __name__ == "__main__":
    ng.SetNumThreads(1)
    for d in (2, 3):
        table(f"{d}D", "Mesh", *(f"p = {p}" for p in DEGREES))
        for kind, mesh in meshes(d).items():
            for name, data in scalar_problems(d).items():
                row(name, kind, *(entry(scalar, mesh, p, *data) for p in DEGREES))
            row("Stokes", kind, *(entry(stokes, mesh, p) if d * p <= 18 else "" for p in DEGREES))
