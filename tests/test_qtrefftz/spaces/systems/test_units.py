"""The units of unknowns, equations and axes change neither the space nor the warnings."""

from fractions import Fraction

import brute_force as bf
import numpy as np
import pytest
import sympy as sp

import graded
import qtrefftz as qt

pytestmark = pytest.mark.filterwarnings("error")
parse = qt.Operator.parse
# The equations, their variables and unknowns, a degree, and a solution for the source.
SYSTEMS = {
    "stokes": ("-div((2 + x)*sym(grad(u))) + grad(p); div(u)", "x y", "u[2] p", (4, 3)),
    "brinkman": ("-lap(u) + (1 + y)*u + grad(p); div(u)", "x y", "u[2] p", (3, 2)),
    "darcy": ("(1 + x*y)*u + grad(p); div(u)", "x y", "u[2] p", 3),
    "acoustics": ("p_t + (1 + x)^2*div(v); v_t + grad(p)", "x y t", "p v[2]", 3),
    "maxwell": ("curl(E) - i*H; curl(H) + i*(2 + z)*E", "x y z", "E[3] H[3]", 2),
    "curl curl": ("curl(curl(E)) - (2 + x)*E; div((2 + x)*E)", "x y z", "E[3]", 3),
    "singular": ("x*lap(u) + u_x + (1 + y)*u", "x y", "u", 5),
}


def rescaled(L, unknowns, equations, axes):
    """L for the unknowns u/unknowns in the variables x/axes, with its equations multiplied."""
    symbols = sp.symbols(L.variables)
    functions = [sp.Function(f"w{j}")(*symbols) for j in range(len(unknowns))]
    table = []
    for factor, image in zip(equations, np.atleast_1d(L(*functions)), strict=True):
        table.append([{} for _ in functions])
        for entry, u, unit in zip(table[-1], functions, unknowns, strict=True):
            for orders in bf.exponents(len(symbols), L.order):
                derivative = u.diff(*zip(symbols, orders, strict=True))
                if coefficient := image.expand().coeff(derivative):
                    stretched = coefficient.xreplace(
                        dict(zip(symbols, axes * symbols, strict=True))
                    )
                    entry[orders] = stretched * (factor * unit / np.prod(axes**orders))
    return qt.Operator(table, L.variables)


@pytest.mark.parametrize("constraints", ["taylor", "projected"])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SYSTEMS)
def test_rescaling_changes_nothing(name, seed, constraints):
    *text, degree = SYSTEMS[name]
    L, rng = parse(*text), np.random.default_rng([seed, len(name)])
    symbols = sp.symbols(L.variables)
    source = np.atleast_1d(L(*[(j + sum(symbols)) ** 3 for j in range(len(L.unknowns))]))
    counts = len(L.unknowns), len(source), len(symbols)
    unknowns, equations, axes = (10.0 ** rng.uniform(-20, 20, count) for count in counts)
    stretch = dict(zip(symbols, axes * symbols, strict=True))
    other_source = [
        factor * f.xreplace(stretch) for factor, f in zip(equations, source, strict=True)
    ]
    centers, scale = np.array([(0, 0.3, 0.1), (0, 0.7, 0.2)])[:, : len(axes)], 0.1
    B = qt.basis(L, degree, centers, scale, list(source), constraints=constraints)
    other = qt.basis(
        rescaled(L, unknowns, equations, axes),
        B.exponents[np.r_[np.diff(B.components), 1] > 0].sum(axis=1),
        *(centers / axes, scale / axes[None], other_source),
        constraints=constraints,
    )
    units = unknowns[B.components]
    for cell in range(2):
        columns = other.coefficients[cell] * units[:, None]
        assert bf.distance(columns / abs(columns).max(axis=0), B.coefficients[cell]) < 1e-10
        gap = other.particular[cell] * units - B.particular[cell]
        fit = B.coefficients[cell] @ np.linalg.lstsq(B.coefficients[cell], gap)[0]
        assert np.abs(gap - fit).max() < 1e-10 * np.abs(B.particular[cell]).max()


@pytest.mark.parametrize("batch", [False, True])
def test_stokes_in_the_mantle(batch):
    def build(viscosity, scale):
        L = parse(f"-div({viscosity}*sym(grad(u))) + grad(p); div(u)", "x y", "u[2] p")
        B = qt.basis(L, (3, 2), np.zeros((3, 2) if batch else 2), scale)
        return B.select(1) if batch else B

    mantle, unit = build(2e21, 1000), build(1, 1)
    columns = mantle.coefficients / np.where(mantle.components == 2, 2e18, 1)[:, None]
    assert bf.distance(columns / abs(columns).max(axis=0), unit.coefficients) < 1e-13


@pytest.mark.parametrize("text", ["u + 1e-9*grad(p)", "1e9*u + grad(p)", "u + 1e20*grad(p)"])
def test_darcy_is_right_in_the_users_units_too(text):
    L = parse([text, "div(u)"], "x y", "u[2] p")
    B, exact = qt.basis(L, 3, [(0, 0)] * 2).select(0), qt.basis(L, 3, field=Fraction).coefficients
    assert B.residual() < 1e-15
    assert bf.distance(B.coefficients, (exact / abs(exact).max(axis=0)).astype(float)) < 1e-13


MAINS_TEXT = "curl(E) - 314*1.2566e-6*H", "curl(H) - 314*8.85e-12*E"
MAINS = parse(MAINS_TEXT, "x y z", "E[3] H[3]")


@pytest.mark.parametrize("center", [(0, 0, 0), [(0.1, 0.2, 0.3)] * 2])
def test_maxwell_at_50_hertz_keeps_its_hidden_constraint(center):
    B = qt.basis(MAINS, 2, center, 1e-3, [0, 0, 0, "1000*y", 0, 0])
    B = B.select(0) if np.ndim(center) > 1 else B
    slopes = B.particular_solution.gradient([B.center])[:, 0, :3]
    assert abs(np.trace(slopes)) <= 1e-15 * np.abs(slopes).max()
    assert B.coefficients.shape[1] == qt.basis(MAINS, 2, field=Fraction).coefficients.shape[1]


@pytest.mark.parametrize("constraints", ["taylor", "projected"])
@pytest.mark.parametrize("scale", [1, 1e-6, 1e-12])
def test_an_incompatible_source_is_refused_at_any_scale(scale, constraints):
    L = parse("curl(curl(E)) - (2 + x)*E; div((2 + x)*E)", "x y z", "E[3]")
    with pytest.raises(qt.CellError, match="incompatible"):
        qt.basis(L, 3, (1, 0, 0), scale, ["x^4", 0, 0, 0], constraints=constraints)
    assert qt.basis(L, 3, (1, 0, 0), scale, ["x^4", 0, 0, "-4*x^3"]).residual() < 1e-14


@pytest.mark.parametrize(
    "factor", ["exp(x)*exp(-x)", "(3 + sin(x + y))/(3 + sin(x + y))", "1/3 + x/7"]
)
def test_rounding_in_a_series_invents_no_equation(factor):
    first = "u_xx + exp(x*y)*u_yy + u"
    centers = np.random.default_rng(0).random((200, 2))
    twice = qt.basis(parse([first, f"({factor})*({first})"]), 6, centers, 0.3)
    once = qt.basis(parse(first), 6, centers, 0.3)
    assert max(map(bf.distance, twice.coefficients, once.coefficients)) < 1e-11


@pytest.mark.parametrize("field", [float, graded.Multiprecision(30)])
def test_a_tiny_condition_still_counts(field):
    assert qt.basis(parse(["u_x", "u_y - 1e-40*x*u"]), 3, field=field).coefficients.shape == (10, 0)


@pytest.mark.parametrize("k", [1e5, 5.8e-5j])
def test_exact_solutions_of_stiff_equations(k):
    B = qt.trefftz_basis(parse("u_t - k*u_xx", parameters={"k": k}), 10)
    heat = qt.trefftz_basis(parse("u_t - u_xx"), 10).coefficients.astype(float)
    columns = B.coefficients / k ** B.exponents[:, 1:]
    assert bf.distance(columns / abs(columns).max(axis=0), heat) < 1e-12


@pytest.mark.parametrize(
    ("L", "source"),
    [
        (MAINS, [0, 0, 0, "1000*y", "x*z", 0]),
        (parse("-1e-3*lap(u) + 1e12*u + grad(p); div(u)", "x y", "u[2] p"), ["x*y", "1/3", "y"]),
        (parse("curl(curl(E)) - 1e-8*E; div(E)", "x y z", "E[3]"), ["0.1*x", "-0.1*y", "x*y", 0]),
    ],
)
def test_polynomial_solutions_in_si_units(L, source):
    found = qt.polynomial_solution(L, source, float)
    points, symbols = (
        np.random.default_rng(0).random((1, len(L.variables))),
        sp.symbols(L.variables),
    )
    at, u = dict(zip(symbols, points[0], strict=True)), found.to_sympy()
    for number, f in enumerate(map(sp.sympify, source)):
        parts = [
            L(*(sp.Matrix(u).multiply_elementwise(unit)))[number]
            for unit in sp.eye(len(u)).columnspace()
        ]
        size = sum(abs(term.subs(at)) for part in parts for term in sp.Add.make_args(part))
        assert abs((sum(parts) - f).subs(at)) <= 1e-12 * size < 1


def test_projection_keeps_a_weak_hidden_equation():
    equation, options = "curl(curl(E)) - 1e-12*E", {"scale": 1e-2, "constraints": "projected"}
    assert qt.basis(parse(equation, "x y z", "E[3]"), 3, **options).coefficients.shape == (60, 48)
    B = qt.basis(parse([equation, "div(E)"], "x y z", "E[3]"), 3, **options)
    assert B.coefficients.shape == (60, 39)
    assert (
        qt.basis(
            parse([*MAINS_TEXT, "div(E)", "div(H)"], "x y z", "E[3] H[3]"), 2, **options
        ).residual()
        < 1e-13
    )
