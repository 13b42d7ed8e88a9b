"""Time sparse maps beside SymPy's sparse matrices, and many small grades beside SuperLU."""

from common import race, row, table

# isort: split
import sys
from fractions import Fraction
from functools import partial
from itertools import product
from pathlib import Path

import galois
import numpy as np
import skfem
import sympy
from scipy.sparse.linalg import splu
from sympy.polys.matrices import DomainMatrix

import graded
import qtrefftz as qt
from qtrefftz.skfem import Element, asm

sys.path.append(str(Path(__file__).parents[1] / "test_graded"))
from sparse_maps import de_rham, derivation, operator, torus

CASES = {"d on 1-forms": de_rham(4, 10, 1), "Derivation": derivation(8), "Torus": torus(24)}
FIELDS = {"ℚ": (Fraction, sympy.QQ), "GF(101)": (galois.GF(101), sympy.GF(101))}


def sympy_rank(case, domain):
    function, keys, others, _ = case
    position, rows = {key: i for i, key in enumerate(others)}, {}
    for j, key in enumerate(keys):
        for target, value in function(key).items():
            rows.setdefault(position[target], {})[j] = domain(value)
    return len(DomainMatrix(rows, (len(others), len(keys)), domain).rref(method="GJ")[1])


def ours(case, field, method):
    return getattr(operator(case, field), method)()


def upwind_matrix():
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 33)] * 2)
    L = qt.Operator.parse("u_x + (0.3 + x)*u_y + u")
    element = Element(qt.basis(L, 6, mesh=mesh, orthonormal=True), mesh)
    cells, boundary, sides = element.bases()

    def flow(w):
        return w.n[0] + (0.3 + w.x[0]) * w.n[1]

    def upwind(u, v, w):
        sign = 1 - 2 * w.idx[0]
        return np.maximum(sign * flow(w), 0) * u * v * sign * (1 - 2 * w.idx[1])

    matrix = asm(lambda u, v, w: u * (v - v.grad[0] - (0.3 + w.x[0]) * v.grad[1]), cells)
    matrix += asm(lambda u, v, w: np.maximum(flow(w), 0) * u * v, boundary)
    matrix += asm(upwind, sides, sides)
    matrix.eliminate_zeros()
    return matrix.tocsc()


if __name__ == "__main__":
    table("Map", "Field", "SymPy (ms)", "rank (ms)", "Speed-up", "kernel_map (ms)")
    for (name, case), (letter, (field, domain)) in product(CASES.items(), FIELDS.items()):
        assert ours(case, field, "rank") == sympy_rank(case, domain)
        runs = [partial(ours, case, field, method) for method in ("rank", "kernel_map")]
        peer, rank, kernel = race(partial(sympy_rank, case, domain), *runs, budget=0.3)
        row(name, letter, 1e3 * peer, 1e3 * rank, peer / rank, 1e3 * kernel)

    table("Work", "Peer (ms)", "graded (ms)")
    U = graded.BlockTriangular.from_matrix(np.tri(100, dtype=int), [1] * 100, [1] * 100)
    V = DomainMatrix.from_list(np.tri(100, dtype=int).tolist(), sympy.QQ).to_sparse()
    row("U @ U", *(1e3 * time for time in race(lambda: V * V, lambda: U @ U, budget=0.5)))
    A = upwind_matrix()
    b, discover = np.ones(A.shape[0]), graded.BlockTriangular.discover
    assert np.allclose(discover(A).solve(b), splu(A).solve(b))
    times = race(lambda: splu(A).solve(b), lambda: discover(A).solve(b), budget=0.5)
    row("Upwind solve", *(1e3 * time for time in times))
