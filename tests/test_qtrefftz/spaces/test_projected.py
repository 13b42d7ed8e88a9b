"""Projected constraints, against null spaces of exact integrals."""

import pickle
from fractions import Fraction
from math import factorial, prod

import brute_force as bf
import dask.array as da
import numpy as np
import pytest
import skfem
import sympy as sp
from brute_force import x, y, z
from sympy.polys.matrices import DomainMatrix

import qtrefftz as qt

parse = qt.Operator.parse
CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
CUBE_PIECES = [(0, 6, a, b) for a, b in [(1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1)]]
FRUSTUM = [(a * (2 - c), b * (2 - c), c) for a, b, c in CUBE]
# The corners of a cell, and simplices that fill it.
SHAPES = {
    "interval": ([(1,), (3,)], [(0, 1)]),
    "triangle": ([(0, 0), (3, 1), (1, 2)], [(0, 1, 2)]),
    "parallelogram": ([(0, 0), (2, 1), (3, 3), (1, 2)], [(0, 1, 2), (0, 2, 3)]),
    "quadrilateral": ([(0, 0), (3, 0), (2, 2), (0, 1)], [(0, 1, 2), (0, 2, 3)]),
    "dented": ([(0, 0), (4, 0), (4, 4), (2, 1), (0, 4)], [(3, 4, 0), (3, 0, 1), (3, 1, 2)]),
    "tetrahedron": ([(0, 0, 0), (2, 1, 0), (0, 2, 1), (1, 0, 2)], [(0, 1, 2, 3)]),
    "pyramid": ([*CUBE[:4], (1, 0, 1)], [(0, 1, 2, 4), (0, 2, 3, 4)]),
    "prism": ([CUBE[k] for k in (0, 1, 3, 4, 5, 7)], [(0, 1, 2, 3), (1, 2, 3, 4), (2, 3, 4, 5)]),
    "cube": (CUBE, CUBE_PIECES),
    "frustum": (FRUSTUM, CUBE_PIECES),
}


def cell(name, size=Fraction(1, 4), shift=0):
    corners, pieces = SHAPES[name]
    corners = np.array(corners) * size + shift
    return qt.Mesh(corners.astype(float), [range(len(corners))]), corners[np.array(pieces)]


def integrals(table, B, simplices, sources=None):
    """∫ x^e (L φ - f), for the monomials φ of a basis on one cell, and last for -f alone."""
    symbols = sp.symbols(B.variables)
    ring, *gens = sp.ring(symbols, sp.QQ)
    frame = list(zip(gens, bf.rational(B.center), bf.rational(B.scale), strict=True))
    degrees = [B.exponents[B.components == j].sum(axis=1).max() for j in range(len(B.unknowns))]
    moments = {}

    def moment(e):
        if e not in moments:
            moments[e] = sum(over_simplex(ring, simplex, e) for simplex in simplices)
        return moments[e]

    rows = []
    for number, equation in enumerate(table):
        images = []
        for j, e in zip(B.components, B.exponents.tolist(), strict=True):
            monomial = prod(
                ((g - c) * (1 / h)) ** n for (g, c, h), n in zip(frame, e, strict=True) if n
            )
            images.append(ring.zero)
            for orders, coefficient in equation[j].items():
                term = ring(monomial)
                for axis in np.repeat(range(len(gens)), orders):
                    term = term.diff(gens[axis])
                images[-1] += ring(sp.expand(coefficient)) * term
        images += [-ring(sp.expand(sources[number]))] if sources else []
        top = min(degrees[j] - sum(orders) for j, entry in enumerate(equation) for orders in entry)
        for test in bf.exponents(len(gens), top):
            tested = (image * ring({test: 1}) for image in images)
            rows.append([sum((c * moment(e) for e, c in t.items()), sp.QQ(0)) for t in tested])
    return DomainMatrix(rows, (len(rows), len(rows[0])), sp.QQ)


def over_simplex(ring, corners, exponent):
    first, *others = (bf.rational(corner) for corner in corners)
    edges = sp.Matrix(others) - sp.Matrix([first] * len(others))
    axes = [
        c + sum(g * e for g, e in zip(ring.gens, edges[:, k], strict=True))
        for k, c in enumerate(first)
    ]
    pulled = ring(prod(map(pow, axes, exponent)))
    terms = (
        c * sp.QQ(prod(map(factorial, e)), factorial(sum(e) + len(e))) for e, c in pulled.items()
    )
    return sp.QQ.from_sympy(abs(edges.det())) * sum(terms)


def assert_is_projected(B, table, simplices, sources=None):
    columns = B.coefficients
    if sources:
        columns = np.block([[columns, B.particular[:, None]], [0 * columns[:1], np.ones((1, 1))]])
    bf.assert_near_kernel(columns, integrals(table, B, simplices, sources))
    assert B.residual() < 1e-13


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape(name):
    mesh, simplices = cell(name)
    unit, last = np.eye(mesh.dimension, dtype=int), bf.SYMBOLS[mesh.dimension - 1]
    terms = {tuple(2 * e): 2 + x * last for e in unit} | {tuple(0 * unit[0]): 3 - x**3}
    B = qt.basis(
        qt.Operator(terms), 6 - mesh.dimension, mesh=mesh, source=last**4, constraints="projected"
    )
    assert_is_projected(B.select(0), [[terms]], simplices, [last**4])


CASES = {
    "first order": ({(1, 0): 1 + y, (0, 1): x, (0, 0): 1}, 3),
    "fourth order": ({(4, 0): 1, (2, 2): 2 + x, (0, 4): 1, (1, 0): y}, 6),
    "high degree": ({(2, 0): 1 + x, (0, 2): 1, (0, 0): 100}, 7),
    "advection": ({(2, 0): sp.Rational(-1, 10**6), (0, 2): 0, (1, 0): 1 + y, (0, 1): 2 - x}, 5),
    "straddles a singular line": ({(2, 0): y, (0, 2): y, (0, 1): 1}, 5),
    "vanishes at the centre": ({(2, 0): x, (0, 2): y, (0, 0): 1}, 4),
    "degree of the order": ({(2, 0): 1, (0, 2): x**9, (0, 0): 1}, 2),
}


@pytest.mark.parametrize("name", CASES)
def test_operators_on_a_triangle(name):
    (terms, degree), (mesh, simplices) = CASES[name], cell("triangle", shift=Fraction(-1, 4))
    B = qt.basis(qt.Operator(terms), degree, mesh=mesh, constraints="projected")
    assert_is_projected(B.select(0), [[terms]], simplices)


def test_without_a_mesh_the_cell_is_the_box():
    terms = {(2, 0): 1 + x**2, (0, 2): 1, (0, 0): y}
    box = np.array([[(0, 1), (1, 1), (1, 3)], [(0, 1), (1, 3), (0, 3)]]) / 2
    arguments = qt.Operator(terms), 4, (0.25, 1), (0.25, 0.5), x * y
    assert_is_projected(qt.basis(*arguments, constraints="projected"), [[terms]], box, [x * y])
    centers = da.from_array(np.array([(0, 0), (0.25, 1), (1, 1)]), (2, 2))
    lazy = qt.basis(*arguments[:2], centers, *arguments[3:], constraints="projected")
    assert_is_projected(lazy.compute().select(1), [[terms]], box, [x * y])


def test_stokes():
    viscous = {(2, 0): -1 - x, (0, 2): -1 - x, (1, 0): -1}
    table = [[viscous, {}, {(1, 0): 1}], [{}, viscous, {(0, 1): 1}], [{(1, 0): 1}, {(0, 1): 1}, {}]]
    (mesh, simplices), sources = cell("quadrilateral"), [y**3, 1, 0]
    B = qt.basis(qt.Operator(table), (3, 3, 2), source=sources, mesh=mesh, constraints="projected")
    assert_is_projected(B.select(0), table, simplices, sources)


def test_complex_coefficients_as_a_real_system():
    mesh, _ = cell("triangle")
    options = {"mesh": mesh, "constraints": "projected"}
    B = qt.basis(parse("lap(u) + (1 + i*x)*u = i*y", "x y"), 4, **options)
    parts = qt.basis(parse("lap(v) + v - x*w; lap(w) + w + x*v = y", "x y", "v w"), 4, **options)
    columns = np.c_[B.coefficients[0], 1j * B.coefficients[0]]
    assert bf.distance(np.r_[columns.real, columns.imag], parts.coefficients[0]) < 1e-12
    gap = parts.particular[0] - np.r_[B.particular[0].real, B.particular[0].imag]
    assert np.abs(gap).max() < 1e-12


def test_a_mixed_mesh_with_subdomains_in_chunks_and_files(tmp_path):
    vertices = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (2, 0.5), (0.5, 2), (-1, 0), (-2, 1)]) / 4
    corners = [(0, 1, 2, 3), (1, 4, 2), (3, 2, 5), (6, 0, 3, 7)]
    mesh, pieces = qt.Mesh(vertices, corners, list("abab")), {"a": "1 + x", "b": "5"}
    L = parse("div(k*grad(u)) = sin(x)", "x y", parameters={"k": pieces})
    B = qt.basis(L, 4, mesh=mesh, constraints="projected", threads=2)
    for cells, part in qt.basis_chunks(L, 4, mesh=mesh, constraints="projected", chunk_size=1):
        alone = parse("div(k*grad(u))", "x y", parameters={"k": pieces["abab"[cells.start]]})
        one = qt.basis(alone, 4, mesh=(vertices, corners[cells]), constraints="projected")
        assert bf.distance(B.coefficients[cells.start], one.coefficients[0]) < 1e-12
        assert np.allclose(part.particular, B.particular[cells], rtol=0, atol=1e-14)
    assert pickle.loads(pickle.dumps(B)).residual().max() < 1e-14
    B.save(tmp_path / "basis.npz")
    assert np.load(tmp_path / "basis.npz")["version"] == 1
    orthonormal = qt.basis(L, 4, mesh=mesh, constraints="projected", orthonormal=True)
    assert max(map(bf.distance, orthonormal.coefficients, B.coefficients)) < 1e-12


def test_the_residual_is_that_of_the_projection():
    L, mesh = parse("u_xx + exp(x)*u_yy"), cell("triangle")[0]
    B = qt.basis(L, 4, mesh=mesh, constraints="projected")
    B.coefficients[:] = qt.basis(L, 4, mesh=mesh).coefficients
    assert B.residual() > 1e-5


def test_below_the_order_nothing_is_constrained():
    B = qt.basis(parse("x*u_xx + u_yy + u"), 1, [(0, 0), (1, 1)], constraints="projected")
    assert np.array_equal(B.coefficients[0], np.eye(3))


def test_a_weighted_grading_tests_against_its_own_monomials():
    class Parabolic(qt.Ansatz):
        def grading(self, operator):
            return 1, 2

    L, mesh = parse("u_y - (1 + x)*u_xx", "x y"), cell("triangle")[0]
    B = qt.basis(L, 4, mesh=mesh, ansatz=Parabolic(), constraints="projected").select(0)
    rows = integrals([[{(0, 1): 1, (2, 0): -1 - x}]], B, cell("triangle")[1])
    kept = [k for k, (i, j) in enumerate(bf.exponents(2, 2)) if i + 2 * j <= 2]
    bf.assert_near_kernel(B.coefficients, rows.extract(kept, range(rows.shape[1])))


def test_a_sliver_is_right_or_says_so():
    corners = np.array([(0, 0), (1, 1), (0.5 + 2.0**-9, 0.5)])
    terms = {(2, 0): 1 + x, (0, 2): 1, (0, 0): 1}
    with pytest.warns(qt.AccuracyWarning, match="cell 0"):
        B = qt.basis(qt.Operator(terms), 6, mesh=(corners, [(0, 1, 2)]), constraints="projected")
    exact = bf.orthonormal_kernel(integrals([[terms]], B.select(0), [corners]))
    assert bf.distance(B.coefficients[0], exact) < B.error_estimate[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": "embedded"}, "'taylor' or 'projected'"),
        ({"field": Fraction}, "float or complex"),
        ({"pivot": (2, 0)}, "no pivot"),
        ({"center": [(2, 0), (0, 0)]}, r"inside the cell.*\(cell 1\)"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        qt.basis(parse("u_xx + sqrt(x)*u_yy"), 3, **{"constraints": "projected"} | options)


def test_equations_that_depend_on_one_another_exactly():
    curl = [[{(0, 1, 0): 1}, {(1, 0, 0): -1}, {}], [{(0, 0, 1): 1}, {}, {(1, 0, 0): -1}]]
    table = [*curl, [{}, {(0, 0, 1): 1}, {(0, 1, 0): -1}], [{(1, 0, 0): 1 + x}, {}, {(0, 0, 0): 1}]]
    (mesh, simplices), sources = cell("tetrahedron"), [z, y, 0, x]
    B = qt.basis(qt.Operator(table), 2, source=sources, mesh=mesh, constraints="projected")
    assert_is_projected(B.select(0), table, simplices, sources)


def test_equations_that_depend_only_before_projection_keep_their_order():
    L = parse("curl(curl(E)) - (2 + x)*E; div((2 + x)*E)", "x y z", "E[3]")
    solution, errors = [0, sp.airyai(-x - 1) * sp.cos(z), 0], []
    for size in (Fraction(1, 8), Fraction(1, 16)):
        B = qt.basis(L, 3, mesh=cell("tetrahedron", size)[0], constraints="projected").select(0)
        errors.append(bf.distance(bf.taylor_vector(B, solution), B.coefficients))
        assert B.coefficients.shape[1] == 2 * 3**2 + 6 * 3 + 3
    assert np.log2(errors[0] / errors[1]) > 3.7


def test_the_error_for_cells_on_a_singular_line_names_the_remedy():
    L, mesh = (
        parse("div(y*grad(u))", "x y"),
        skfem.MeshQuad.init_tensor(*[np.linspace(-1, 1, 12)] * 2),
    )
    with pytest.raises(qt.CellError, match='constraints="projected"'):
        qt.basis(L, 4, mesh=mesh)
    assert qt.basis(L, 4, mesh=mesh, constraints="projected").error_estimate.max() < 1e-12
