"""Error against time for whole solves on one thread, as tables and as a plot in docs/images/.

The time runs from an operator and a mesh to the solution, warm. Ours is `qt.solve`. The peers have
the same cells, and their own sparse Cholesky solver where it applies; elsewhere SciPy's LU.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from common import race, row, simplex_mesh, table

# isort: split
import matplotlib.pyplot as plt
import ngsolve as ng
import ngstrefftz
import numpy as np
import skfem
from ngsolve import grad, meshes
from scipy import sparse
from scipy.sparse.linalg import splu

import qtrefftz as qt
from qtrefftz.skfem import quadrature

DOCS = Path(__file__).parents[2] / "docs"


@dataclass
class Diffusion:
    """-div(k grad u) + 3u/k = f. The data are written once, for NumPy and for NGSolve."""

    d: int
    boxes: bool = False
    equation = "-div(k*grad(u)) + c*u = f"
    is_symmetric = True

    def data(self, math):
        def f(*x):
            k, s = 1 + sum(x), np.pi * sum(x)
            return (self.d * np.pi**2 * k + 3 / k) * math.sin(s) - self.d * np.pi * math.cos(s)

        return {
            "k": lambda *x: 1 + sum(x),
            "c": lambda *x: 3 / (1 + sum(x)),
            "f": f,
            "g": lambda *x: math.sin(np.pi * sum(x)),
        }


@dataclass
class Advection:
    """-1e-6 Δu + b·grad u + u = f, where a steep front follows the curved flow b = (1, x)."""

    d: int
    boxes: bool = False
    equation = "-div(k*grad(u)) + div(b*u) + c*u = f"
    is_symmetric = False

    def data(self, math, k=1e-6, steepness=10):
        def across(x, y):
            return steepness * (y - x * x / 2 - 0.3)

        def f(x, y):
            s = across(x, y)
            slope = 1 / (1 + s * s)
            laplacian = -2 * s * (steepness * slope) ** 2 * (1 + x * x) - steepness * slope
            return -k * math.exp(-x) * (laplacian + 2 * steepness * x * slope + math.atan(s))

        return {
            "k": lambda x, y: k,
            "b": lambda x, y: [1, x],
            "c": lambda x, y: 1,
            "f": f,
            "g": lambda x, y: math.exp(-x) * math.atan(across(x, y)),
        }


class Peers:
    """NGSolve's routes. Integrands are compiled, and no term or extra quadrature point is idle."""

    def __init__(self, problem, mesh, p):
        self.problem, self.mesh, self.p = problem, mesh, p
        self.x = (ng.x, ng.y, ng.z)[: mesh.dim]
        values = {name: function(*self.x) for name, function in problem.data(ng).items()}
        self.k, self.c, self.f, self.g = (ng.CF(values[name]) for name in "kcfg")
        self.b = ng.CF(tuple(values["b"])) if "b" in values else None

    def in_cells(self, u, v):
        flux = self.k * grad(u) if self.b is None else self.k * grad(u) - self.b * u
        return (flux * grad(v) + self.c * u * v).Compile() * ng.dx

    def dg_forms(self, space):
        (u, v), k, n = space.TnT(), self.k, ng.specialcf.normal(self.mesh.dim)
        penalty = 10 * self.p**2 / ng.specialcf.mesh_size

        def diffusion(jump_u, jump_v, grad_u, grad_v):
            return k * ((penalty * jump_u - grad_u * n) * jump_v - grad_v * n * jump_u)

        jumps = [w - w.Other() for w in (u, v)]
        inner = diffusion(*jumps, *((grad(w) + grad(w.Other())) / 2 for w in (u, v)))
        outer, given = diffusion(u, v, grad(u), grad(v)), k * (penalty * v - grad(v) * n)
        if self.b is not None:
            flow = self.b * n
            inner += flow * ng.IfPos(flow, u, u.Other()) * jumps[1]
            outer += ng.IfPos(flow, flow, 0) * u * v
            given -= ng.IfPos(flow, 0, flow) * v
        boundary = ng.ds(skeleton=True)
        facets = inner.Compile() * ng.dx(skeleton=True) + outer.Compile() * boundary
        load = (self.f * v).Compile() * ng.dx + (self.g * given).Compile() * boundary
        a = ng.BilinearForm(self.in_cells(u, v) + facets)
        return a, ng.LinearForm(load)

    def full(self):
        u = ng.GridFunction(ng.L2(self.mesh, order=self.p, dgjumps=True))
        a, f = self.dg_forms(u.space)
        u.vec.FV().NumPy()[:] = self.solved(a.Assemble().mat, f.Assemble().vec)
        return u

    def embedded(self):
        """Assembles in the reduced space, which is faster than reducing the full matrix."""
        u = ng.GridFunction(space := ng.L2(self.mesh, order=self.p, dgjumps=True))
        tests = ng.L2(self.mesh, order=self.p - 2)
        w, q = space.TrialFunction(), tests.TestFunction()
        flow = -ng.CF(tuple(self.k.Diff(x) for x in self.x))
        flow = flow if self.b is None else flow + self.b
        operator = -self.k * ng.Trace(w.Operator("hesse")) + flow * grad(w) + self.c * w
        embedding = ngstrefftz.TrefftzEmbedding(
            top=(operator * q).Compile() * ng.dx,
            trhs=(self.f * q).Compile() * ng.dx,
            ndof_trefftz=(space.ndof - tests.ndof) // self.mesh.ne,
        )
        reduced = self.dg_forms(ngstrefftz.EmbeddedTrefftzFES(embedding))[0].Assemble()
        # The form is applied to the particular solution without a matrix.
        a, f = self.dg_forms(space)
        matrix, particular = embedding.GetEmbedding(), embedding.GetParticularSolution()
        a.Apply(particular, u.vec)
        rhs = (matrix.T * (f.Assemble().vec - u.vec).Evaluate()).Evaluate()
        rhs.FV().NumPy()[:] = self.solved(reduced.mat, rhs)
        u.vec.data = matrix * rhs + particular
        return u

    def continuous(self):
        """Galerkin's method with static condensation, and NGSolve's Cholesky where it applies."""
        u = ng.GridFunction(space := ng.H1(self.mesh, order=self.p, dirichlet=".*"))
        (w, v), is_symmetric = space.TnT(), self.problem.is_symmetric
        a = ng.BilinearForm(self.in_cells(w, v), condense=True, symmetric=is_symmetric).Assemble()
        rhs = ng.LinearForm((self.f * v).Compile() * ng.dx).Assemble().vec
        u.Set(self.g, ng.BND)
        rhs.data += a.harmonic_extension_trans * rhs
        residual, free = (rhs - a.mat * u.vec).Evaluate(), space.FreeDofs(coupling=True)
        if is_symmetric:
            u.vec.data += a.mat.Inverse(free, inverse="sparsecholesky") * residual
        else:
            free = np.flatnonzero(free)
            matrix, residual = as_scipy(a.mat)[free][:, free], residual.FV().NumPy()[free]
            u.vec.FV().NumPy()[free] += lu(matrix, residual)
        u.vec.data += a.harmonic_extension * u.vec
        u.vec.data += a.inner_solve * rhs
        return u

    def solved(self, matrix, vector):
        if self.problem.is_symmetric:
            return (
                (matrix.Inverse(inverse="sparsecholesky") * vector).Evaluate().FV().NumPy().copy()
            )
        return lu(as_scipy(matrix), vector.FV().NumPy())

    def error(self, u):
        return ng.Integrate((u - self.g) ** 2, self.mesh, order=2 * self.p + 4) ** 0.5


def as_scipy(matrix):
    arrays = tuple(np.asarray(array) for array in matrix.CSR())
    return sparse.csr_matrix(arrays, (matrix.height, matrix.width))


def lu(matrix, vector):
    factors = splu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return factors.solve(vector, trans="T")


def measure(problem, p, n):
    """The number of cells, and the errors and seconds in the order of METHODS."""
    if problem.boxes:
        mesh = meshes.MakeStructured3DMesh(hexes=True, nx=n)
        same = skfem.MeshHex.init_tensor(*[np.linspace(0, 1, n + 1)] * 3)
    else:
        mesh = simplex_mesh(problem.d, n)
        corners = np.array([[vertex.nr for vertex in cell.vertices] for cell in mesh.Elements()])
        arrays = map(np.ascontiguousarray, (mesh.ngmesh.Coordinates().T, corners.T))
        same = (skfem.MeshTri if problem.d == 2 else skfem.MeshTet)(*arrays)
    data = problem.data(np)
    L = qt.Operator.parse(problem.equation, list("xyz"[: problem.d]), parameters=data)
    peers, solutions = Peers(problem, mesh, p), {}
    routes = partial(qt.solve, L, same, p, "u = g"), peers.full, peers.embedded, peers.continuous
    times = race(*(partial(lambda f: solutions.update({f: f()}), f) for f in routes), budget=0.3)
    u, *others = solutions.values()
    rule = skfem.CellBasis(same, same.elem(), quadrature=quadrature(same.refdom, 2 * p + 4))
    x = np.asarray(rule.global_coordinates())
    error = np.sqrt(np.sum((u(*x) - data["g"](*x)) ** 2 * rule.dx))
    return mesh.ne, [error, *map(peers.error, others)], times


METHODS = "qtrefftz", "NGSolve DG", "ngstrefftz", "continuous"
# For each degree, the cells per side.
CASES = {
    "Diffusion, 2D": (Diffusion(2), {4: (8, 16, 32), 6: (4, 8, 12)}),
    "Diffusion, 3D": (Diffusion(3), {4: (2, 3, 4, 5), 6: (1, 2, 3)}),
    "Diffusion, cubes": (Diffusion(3, boxes=True), {4: (2, 3, 5), 6: (1, 2, 3)}),
    "Advection, 2D": (Advection(2), {4: (8, 16, 32), 6: (6, 12, 24)}),
}


def compare(name, problem, p, n):
    """Prints a row, and returns the errors and the times."""
    cells, errors, times = measure(problem, p, n)
    entries = [name, p, f"{cells:,}", f"{errors[0]:.1e}", times[0]]
    for error, seconds in zip(errors[1:], times[1:], strict=True):
        # The peer's time at our error, since errors fall like time^(-(p + 1)/d).
        gain = seconds * (error / errors[0]) ** (problem.d / (p + 1)) / times[0]
        entries += [f"{error:.1e}", seconds, f"{gain:.2f}"]
    row(*entries)
    return errors, times


if __name__ == "__main__":
    ng.SetNumThreads(1)
    figure, panels = plt.subplots(1, len(CASES), figsize=(12, 3.6), layout="constrained")
    columns = (title for name in METHODS[1:] for title in (f"{name}: error", "s", "Gain"))
    table("Problem", "p", "Cells", "qtrefftz: error", "s", *columns)
    for axes, (name, (problem, sizes)) in zip(panels, CASES.items(), strict=True):
        for (p, sides), style in zip(sizes.items(), ("o-", "s--"), strict=True):
            errors, times = np.transpose([compare(name, problem, p, n) for n in sides], (1, 2, 0))
            for k, method in enumerate(METHODS):
                label = f"{method}, degree {p}"
                axes.loglog(times[k], errors[k], style, color=f"C{k}", ms=3, label=label)
        axes.set(title=name, xlabel="seconds")
    panels[0].set_ylabel("L2 error")
    handles = np.reshape(panels[0].get_lines(), (2, -1)).T.ravel().tolist()
    figure.legend(handles=handles, loc="outside lower center", ncols=len(METHODS), frameon=False)
    figure.savefig(DOCS / "images" / "dg_comparison.png", dpi=100)
