"""New parameter values give the operator that parsing afresh would."""

import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
import skfem
import sympy as sp
from brute_force import x, y

import qtrefftz as qt
from qtrefftz.equations.text import cursor

U = sp.Function("u")(x, y)
K, M, F = sp.symbols("k m f")
CELLS = qt.per_cell([1.0, 2.0])
VALUES = [0, 1, -1, 2, 0.5, 0.0, 3j, Fraction(1, 3), "x", "1 + x*y", x * y, CELLS]
VALUES += [lambda x, y: np.sin(x) + y, {"a": 0, "b": "x"}, sp.Symbol("q")]
BUILDERS = {
    "text": lambda p: qt.Operator.parse(
        "u_xy - div(k*grad(u)) + k^2*u + (m - 1)*u_xxx + where(x < k, u, m*u_y) = f", "x y", "u", p
    ),
    "latex": lambda p: qt.Operator.parse(
        r"u_y + \frac{\partial (ku)}{\partial x} + \sin(m) (x + 2)^k u = f", "x y", "u", p
    ),
    "system": lambda p: qt.Operator.parse(
        ["u - div(k*sym(grad(u))) + grad(p) = [f, 0]", "div(u) + m*p"], "x y", "u[2] p", p
    ),
    "dict": lambda p: qt.Operator({(2, 0): 1, (0, 2): "k*m", (0, 0): K + F}, parameters=p),
    "table": lambda p: qt.Operator([[{(1, 0): 1}, "k"], [M, {(0, 1): 1}]], parameters=p),
    "sympy": lambda p: qt.Operator.from_sympy(
        sp.Eq(U.diff(y) + (sp.Function("k")(x, y) * U.diff(x)).diff(x) + M**2 * U, F), parameters=p
    ),
}


def contents(L):
    """Equal expressions are one object, so this compares exactly."""
    return L.variables, L.unknowns, L._equations, L._sources, L._scope.tensor("k + m*f")


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_any_change_of_values(build):
    rng, parameters = random.Random(0), {"f": "2*m", "m": "k^2", "k": 0}
    L = build(parameters)
    for _ in range(40):
        changes = {name: rng.choice(VALUES) for name in rng.sample("kmf", rng.randint(1, 2))}
        changes |= rng.choice([{}, {}, {"m": "k + 1"}, {"f": 3 * M}, {"m": {"a": "k", "b": 1}}])
        before, changed = contents(L), L.with_parameters(**changes)
        parameters |= changes
        assert contents(changed) == contents(build(parameters))
        assert contents(L) == before
        L = changed


@pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)
def test_no_text_is_parsed_again_after_pickling(build, monkeypatch):
    parameters = {"k": 1, "m": lambda x, y: np.exp(x), "f": {"a": "k*x", "b": lambda x, y: y}}
    L, expected = pickle.loads(pickle.dumps(build(parameters))), build(parameters | {"k": 4})
    with monkeypatch.context() as patch:
        patch.setattr(cursor, "tokenize", None)
        changed = pickle.loads(pickle.dumps(L.with_parameters({"k": 4})))
    assert contents(changed) == contents(expected)


def test_vectors_matrices_orders_and_indices():
    text = "div(A*grad(u)) + dot(b, grad(u)) + besselj(n, x)*b[n]*diff(u, y, n + 1)"
    old = {"A": np.eye(2), "b": [0, "κ"], "n": 0, "kappa": 0}
    L = qt.Operator.parse(text, parameters=old)
    for new in {"A": [["x", 1], [2, "kappa"]], "kappa": "y"}, {"n": 1, "b": (3, 4)}:
        assert L.with_parameters(new)(U) == qt.Operator.parse(text, parameters=old | new)(U)
    assert L.with_parameters(κ=2)(U) == L.with_parameters({sp.Symbol("kappa"): 2})(U) != L(U)


def test_a_symbol_gets_a_value_and_a_value_becomes_a_symbol():
    L = qt.Operator.from_sympy(U.diff(x) + K * M * U, parameters={"m": 2 * F})
    assert L.with_parameters(k=3, f=5)(U) == U.diff(x) + 30 * U
    assert L.with_parameters(k=3).with_parameters(k=K, m=M).with_parameters(k=2)(U) == (
        U.diff(x) + 2 * M * U
    )


def test_a_source_argument_sees_the_new_values():
    L = qt.Operator.parse("u'", parameters={"k": 1}).with_parameters(k=6)
    assert qt.basis(L, 2, source="k*x").particular.tolist() == [0, 0, 3]


def test_a_long_chain_of_steps_pickles():
    L = qt.Operator.parse("u' + k" + "*1" * 3000 + "*u", parameters={"k": 1})
    assert str(pickle.loads(pickle.dumps(L)).with_parameters(k=2)) == "u_x + 2*u = 0"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kk": 1}, "no parameter 'kk'; it has b, c, k, m"),
        ({"x": 1}, "no parameter 'x'"),
        ({"u": 1}, "no parameter 'u'"),
        ({"k": [1, 2]}, "k is a scalar, and cannot become a vector of length 2"),
        ({"b": [1, 2, 3]}, "b is a vector of length 2, and cannot become a vector of length 3"),
        ({"k": "m"}, "defined by one another"),
        ({"k": "2*k"}, "defined by one another"),
        ({"k": 0}, "in the parameter m: division by zero"),
        ({"k": "z"}, "in the parameter k: unknown name 'z'"),
        ({"k": np.nan}, "in the parameter k: .*NaN"),
        ({"b": [0, 0]}, "operator is zero"),
        ({"c": 1}, "nonlinear"),
    ],
)
def test_errors(changes, message):
    parameters = {"k": 1, "m": "1/k", "b": [1, 2], "c": 0}
    L = qt.Operator.parse("m*dot(b, grad(u)) + c*u*u", "x y", parameters=parameters)
    with pytest.raises(ValueError, match=message):
        L.with_parameters(changes)
    assert str(L.with_parameters()) == "u_x + 2*u_y = 0"


def test_thousands_of_subdomains():
    count = 3000
    vertices, cells = np.arange(count + 1.0)[:, None], np.arange(count)[:, None] + [0, 1]
    mesh = qt.Mesh(vertices, cells, {k: [k] for k in range(count)})
    pieces = {k: [[k + 1 if k % 2 else f"{k} + c"]] for k in range(count)}
    L = qt.Operator.parse("div(A*grad(u)) = 2", "x", parameters={"A": pieces, "c": 0.5})
    second = qt.basis(L.with_parameters(c=1), 2, mesh=mesh, scale=1).particular[:, 2]
    assert np.allclose(second, 1 / np.arange(1, count + 1), rtol=1e-14, atol=0)


def test_foreign_arrays_are_no_coefficients():
    space = skfem.CellBasis(skfem.MeshTri().refined(1), skfem.ElementTriP1())
    for field in space.interpolate(np.ones(space.N)), np.ones((2, 2)).view(np.recarray):
        for read in (
            lambda value: qt.Operator({(2, 0): value}),
            lambda value: qt.Operator({(2, 0): [value] * 2}),
            lambda value: qt.Operator.parse("u_xy", parameters={"k": value}),
            lambda value: qt.Operator.parse("u_xy", parameters={"k": {"a": [value]}}),
            lambda value: qt.basis(qt.Operator.parse("u_xy"), 2, source=value),
            lambda value: qt.basis(qt.Operator.parse("u_x; u_y"), 2, source=[value, 0]),
        ):
            with pytest.raises(TypeError, match=r"qt\.sampled"):
                read(field)


def test_ngsolve_s_data_is_no_coefficient():
    import ngsolve as ng
    from ngsolve.meshes import Make1DMesh

    function = ng.GridFunction(ng.H1(Make1DMesh(2)))
    for value in function, function.vec, [function, 1]:
        with pytest.raises(TypeError, match=r"in the parameter k: .*qt\.sampled"):
            qt.Operator.parse("k*u'", parameters={"k": value})


def test_an_error_in_sampled_data_names_the_parameter():
    mesh, data = qt.Mesh([[0], [1]], [[0, 1]]), qt.sampled(lambda x: x * np.nan)
    L = qt.Operator.parse("(a*u')' + b[0]*u", parameters={"a": "2*κ", "κ": 1, "b": [0]})
    for name, value in ("κ", data), ("b", [data]):
        with pytest.raises(qt.CellError, match=f"coefficient {name} "):
            qt.basis(L.with_parameters({name: value}), 2, mesh=mesh)
