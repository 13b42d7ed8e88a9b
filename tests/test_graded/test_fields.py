"""The built-in fields, and what they accept."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import galois
import mpmath
import numpy as np
import pytest
import sympy
from sympy.polys.agca.extensions import FiniteExtension
from test_graded.oracles import FIELDS, GF101, GF256

from graded import BlockTriangular, Multiprecision, as_field
from graded.fields.residues import Residues
from graded.testing import check_field

k = sympy.Symbol("k")
ROOT_2 = sympy.QQ.algebraic_field(sympy.sqrt(2))
BUILT_IN = FIELDS | {
    "GF2": galois.GF(2),
    "GF9": galois.GF(9),
    "GF(2^61-1)": galois.GF(2**61 - 1),
    "GF(2^64-59)": galois.GF(2**64 - 59, primitive_element=2, verify=False),
    "GF(2^89-1)": galois.GF(2**89 - 1, primitive_element=3, verify=False),
    "QQ": sympy.QQ,
    "QQ(i)": sympy.QQ_I,
    "QQ(sqrt2)": ROOT_2,
    "QQ(k)": sympy.QQ.frac_field(k),
    "SymPy GF7": sympy.GF(7),
    "mpmath": Multiprecision(40),
}


@pytest.mark.parametrize("field", BUILT_IN.values(), ids=BUILT_IN)
def test_built_in_fields_pass_the_kit(field):
    check_field(field, max_examples=20)


@pytest.mark.parametrize("bits", [2, 21, 22, 31, 42, 43, 61, 62])
@pytest.mark.parametrize("terms", [1, 7, 2048, 5000])
def test_machine_residues_agree_with_python_integers(bits, terms):
    for prime in (int(sympy.prevprime(2**bits)), int(sympy.nextprime(2 ** (bits - 1)))):
        work = Residues(None, prime)
        labels = np.random.default_rng(bits).integers(0, prime, (2, 4, terms))
        labels[:, 0], labels[:, 1] = prime - 1, min(2**21, prime) - 1
        a, b = elements = work.zeros(labels.shape)
        np.asarray(elements)[...] = labels
        x, y = labels.astype(object)
        pairs = [(work.matmul(a, b.T), x @ y.T), (a * b, x * y), (a + b, x + y), (a - b, x - y)]
        for got, expected in [*pairs, (-a, -x), (a[2, 0] * b[2, 0], x[2, 0] * y[2, 0])]:
            assert got.tolist() == np.asarray(expected % prime).tolist()


def test_machine_residues_refuse_arithmetic_that_would_not_reduce():
    a = as_field(GF101)._workspace.convert([[100, 100], [100, 100]])
    for operation in (np.sum, lambda a: a @ a, lambda a: a / a, lambda a: a * 0.5):
        with pytest.raises(TypeError):
            operation(a)
    for same in (np.concatenate([a[:1], a[1:]]), pickle.loads(pickle.dumps(a))):
        assert (same + a).tolist() == [[99, 99], [99, 99]]


def kernel_of_row(row, field=None):
    return BlockTriangular.from_matrix([row], [len(row)], [1], field).kernel()[:, 0]


def test_exact_input_never_passes_through_a_float():
    big = 10**400 + 1
    assert kernel_of_row([3, big]).tolist() == [Fraction(-big, 3), 1]
    assert {type(x) for x in kernel_of_row(np.array([3, 0]))} == {Fraction}
    T = BlockTriangular.from_matrix(np.array([[2**62]]), [1], [1])
    assert (T @ np.array([2**62])).tolist() == [2**124]


def test_a_parameter_stays_a_symbol():
    field = sympy.QQ.frac_field(k)
    assert [field.to_sympy(x) for x in kernel_of_row([k, 1], field)] == [-1 / k, 1]


def test_multiprecision_keeps_its_own_digits():
    x = kernel_of_row([3, 1], Multiprecision(80))
    assert abs(3 * x[0] + x[1]) < 1e-78
    assert mpmath.mp.dps == 15
    with mpmath.workdps(50):
        assert as_field(mpmath.mp) == Multiprecision(50)


def test_an_integer_is_a_multiple_of_one():
    assert as_field(GF256).convert([3, -1, 4]).tolist() == [1, 1, 0]
    assert as_field(GF256).convert(GF256([3, 4])).tolist() == [3, 4]
    assert as_field(GF101).convert([-1, Fraction(1, 2)]).tolist() == [100, 51]


def test_short_decimals_are_read_as_typed():
    converted = as_field(Fraction).convert([0.1, 0.375, Decimal("1.1")])
    assert converted.tolist() == [Fraction(1, 10), Fraction(3, 8), Fraction(11, 10)]


@pytest.mark.parametrize(
    ("row", "field"),
    [
        ([1, 2], Fraction),
        ([1, Fraction(1, 2)], Fraction),
        ([1, 0.5], float),
        ([0.5, 1j], complex),
        ([GF101(3), 1], GF101),
        ([mpmath.mpf(1), 2], mpmath.mp),
    ],
)
def test_the_field_is_inferred(row, field):
    assert BlockTriangular.from_matrix([row], [2], [1]).field == as_field(field)


@pytest.mark.parametrize(
    ("row", "field", "message"),
    [
        ([0.5, Fraction(1, 3)], None, "mixed fields"),
        ([k, 1], None, "cannot tell the field"),
        ([GF101(3), GF256(3)], None, "mixed fields"),
        ([GF101(3), 1], float, "mixed fields"),
        ([GF101(3), 1], Fraction, "mixed fields"),
        ([1j, 1], float, "complex values"),
        ([1 / 3, 1], Fraction, "looks rounded"),
        ([0.5, 1], GF101, "not an element"),
        (["1", 1], float, "not an element"),
        (["1", 1], Multiprecision(20), "not an element"),
        ([sympy.sqrt(3), 1], ROOT_2, "not an element"),
        ([sympy.QQ.frac_field(sympy.Symbol("h")).gens[0], 1], BUILT_IN["QQ(k)"], "not an element"),
        ([sympy.GF(5)(2), 1], sympy.GF(7), "not an element"),
        ([1, 1], int, "not a field"),
        ([1, 1], sympy.ZZ, "not an exact field"),
        ([1, 1], sympy.RR, "not an exact field"),
    ],
)
def test_foreign_values_are_refused(row, field, message):
    with pytest.raises(TypeError, match=message):
        kernel_of_row(row, field)


def test_a_fraction_must_exist_in_the_characteristic():
    for field in (GF101, sympy.GF(101)):
        with pytest.raises(ValueError, match="does not exist"):
            kernel_of_row([Fraction(1, 101), 1], field)


def test_slow_and_optional_libraries_are_imported_on_demand():
    script = """
import sys, graded
graded.BlockTriangular.from_matrix([[1.0, 2.0]], [2], [1]).kernel()
late = "galois", "graded.testing", "hypothesis", "networkx", "numba", "sympy"
print([name for name in late if name in sys.modules])
sys.modules["hypothesis"] = None
import graded.testing
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "[]"
    assert 'pip install "qtrefftz[testing]"' in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("value", "field", "expected"),
    [
        ((1 + sympy.I) ** 2, sympy.QQ_I, 2 * sympy.I),
        (2 / (1 + sympy.I), sympy.QQ_I, 1 - sympy.I),
        ((2 + sympy.I) ** -2 * (3 + 4 * sympy.I), sympy.QQ_I, 1),
        (1 / (1 + sympy.sqrt(2)), sympy.QQ.algebraic_field(sympy.sqrt(2)), sympy.sqrt(2) - 1),
        ((1 + sympy.sqrt(2)) * (1 - sympy.sqrt(2)), sympy.QQ, -1),
        (k * (1 + sympy.I) ** 2, sympy.QQ_I.frac_field(k), 2 * sympy.I * k),
    ],
)
def test_a_sympy_value_need_not_be_in_normal_form(value, field, expected):
    assert field.to_sympy(as_field(field).convert([value])[0]) == expected


def test_rings_do_not_pass_for_fields():
    reducible = FiniteExtension(sympy.Poly(k**2 - 1, domain=sympy.QQ))
    for ring in (sympy.GF(25), sympy.GF(6), sympy.GF(4).frac_field(k), reducible):
        with pytest.raises(TypeError, match="not an exact field"):
            as_field(ring)


def test_multiprecision_survives_pickling():
    field = Multiprecision(30)
    values = field.convert([Fraction(1, 3), 1j, mpmath.inf]) / 7
    T = BlockTriangular.from_matrix([values[:2]], [2], [1], field)
    kernel = T.kernel()
    same_field, same, U = pickle.loads(pickle.dumps((field, values, T)))
    assert (same_field, same.tolist(), U.kernel().tolist()) == (
        field,
        values.tolist(),
        kernel.tolist(),
    )
    assert abs(same[0] * 21 - 1) < 1e-29


def test_threads_share_no_precision():
    field = Multiprecision(30)
    with field.context.workdps(5), ThreadPoolExecutor(1) as pool:
        third = pool.submit(lambda: field.convert([1])[0] / 3).result()
    assert abs(3 * third - 1) < 1e-29


@pytest.mark.parametrize("field", [GF101, BUILT_IN["GF(2^61-1)"]])
def test_blocks_whose_rows_start_in_distinct_columns(field):
    rng = np.random.default_rng(0)
    starts = rng.permutation(30)[:20]
    matrix = field(rng.integers(1, 101, (20, 30)) * (np.arange(30) >= starts[:, None]))
    T = BlockTriangular.from_matrix(matrix, [30], [20])
    assert np.array_equal(np.delete(T.kernel(), starts, axis=0), field.Identity(10))
    assert not (matrix @ T.kernel()).any()
    assert np.array_equal(matrix @ T.right_inverse().to_matrix(), field.Identity(20))
