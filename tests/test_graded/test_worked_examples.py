"""The three examples of the `graded` manual, against known values and SymPy."""

import runpy
from fractions import Fraction
from pathlib import Path

import pytest
import sympy

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / f"graded_{name}.py"), run_name="__main__")


def test_the_quasi_trefftz_basis_of_tricomis_equation():
    example = run("quasi_trefftz")
    expected = [{key: 1} for key in [(0, 0), (1, 0), (0, 1), (1, 1), (1, 3), (0, 4)]] + [
        {(0, 2): 1, (3, 0): Fraction(-1, 3)},
        {(0, 3): 1, (3, 1): -1},
        {(1, 2): 1, (4, 0): Fraction(-1, 6)},
    ]
    assert len(example["basis"]) == len(expected)
    assert all(function in example["basis"] for function in expected)


@pytest.mark.parametrize(
    ("f", "number"),
    [
        ({(1, 1): 1}, 1),
        ({(3, 0): 1, (0, 4): 1}, 6),
        ({(2, 1): 1, (0, 4): 1}, 5),
        ({(4, 0): 1, (0, 5): 1, (2, 3): 1}, 12),
        ({(0, 2): 1, (2, 1): -2, (4, 0): 1, (7, 0): 1}, 6),  # (y - x²)² + x⁷
    ],
)
def test_milnor_numbers(f, number):
    assert run("milnor")["milnor_number"](f) == number


def test_a_normal_form_modulo_the_jacobian_ideal():
    # f = x³ + xy³ has f_x = 3x² + y³.
    normal_form, f = run("milnor")["normal_form"], {(3, 0): 1, (1, 3): 1}
    assert normal_form({(2, 0): 3, (1, 0): 1}, f) == {(1, 0): 1, (0, 3): -1}


def test_the_normal_form_is_resonant_and_conjugate_to_the_system():
    example = run("normal_form")
    w, rates = sympy.Matrix(example["R"].symbols), sympy.diag(*example["RATES"])
    h, g = (sympy.Matrix([p.as_expr() for p in example[name]]) for name in "hg")
    z = w + h
    defect = z.jacobian(w) * (rates * w + g) - rates * z - sympy.Matrix(example["f"](*z))
    assert min(sum(m) for entry in defect for m in sympy.Poly(entry, *w).monoms()) == 6
    assert [set(p) for p in example["g"]] == [{(2, 1), (3, 2)}, {(1, 2), (2, 3)}]
