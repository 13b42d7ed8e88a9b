"""Every kind of result has the same interface."""

import pickle
from fractions import Fraction

import dask.array as da
import numpy as np
import pytest
import sympy as sp

import qtrefftz as qt

L = qt.Operator.parse("lap(u) + (4 + x)*u = y")
CENTERS, OFFSETS = np.random.default_rng(0).random((2, 3, 2))
POINTS = CENTERS[:, None] + OFFSETS


class Sine(qt.Ansatz):
    def function(self, operator, u):
        return np.sin(u * operator.terms[0, 0].frozen())


SPACES = {
    "basis": lambda: qt.basis(L, 2, CENTERS),
    "lazy": lambda: qt.basis(L, 2, da.from_array(CENTERS, chunks=(2, 2))),
    "factor": lambda: qt.basis(L, 2, CENTERS, factor="exp(0.5*x)/(1 + y)^2"),
    "amplitude": lambda: qt.plane_waves(L, 2, CENTERS),
    "phase": lambda: qt.plane_waves(L, 2, CENTERS, kind="phase"),
    "ansatz": lambda: Sine().lift(L, [f"x^{n}/9" for n in range(5)], 2, CENTERS),
}


@pytest.fixture(params=SPACES)
def space(request):
    return SPACES[request.param]()


def test_selection_and_sympy_forms(space):
    assert isinstance(space, qt.Functions) and "5 functions" in repr(space)
    assert np.allclose(
        space.select([2, 0]).gradient(POINTS[[2, 0]]), space.gradient(POINTS)[:, [2, 0]]
    )
    for functions in space, space.particular_solution:
        forms = sp.lambdify(sp.symbols("x y"), functions.select(1).to_sympy())
        assert np.allclose(forms(*POINTS[1, 0]), functions.evaluate(POINTS)[1, 0])


@pytest.mark.parametrize("shape", [(5,), (5, 2), (3, 5, 7), (5, 0)])
@pytest.mark.parametrize("unit", [1, 1j])
def test_combinations(space, shape, unit):
    weights = unit * np.random.default_rng(1).random(shape)
    mixed = space @ weights
    assert np.allclose(mixed.gradient(POINTS), space.gradient(POINTS) @ weights)
    assert np.allclose(mixed.select(1).evaluate(POINTS[1]), mixed.evaluate(POINTS)[1])
    if len(shape) > 1:
        assert np.allclose(*(f.particular_solution.evaluate(POINTS) for f in (mixed, space)))
        assert mixed.residual().max() < 1e-14


def test_saving_and_pickling(space, tmp_path):
    for functions in space, space @ np.ones((5, 2)), space @ np.ones(5), space.particular_solution:
        for part, points in (functions, POINTS), (functions.select(1), POINTS[1]):
            part.save(tmp_path / "file")
            loaded = qt.load(tmp_path / "file")
            assert np.allclose(loaded.gradient(points), part.gradient(points), rtol=1e-14)
        assert type(loaded) is type(part) and str(loaded) == str(part)
        assert str(pickle.loads(pickle.dumps(part))) == str(part)


def test_exact_weights_stay_exact():
    B = qt.basis(L, 2, field=Fraction)
    assert (B @ [Fraction(1, 3), 0, 0, 0, 0]).to_sympy() == B.to_sympy()[0] / 3
    rounded = B @ (0.5 * np.eye(5))
    assert rounded.field.backend is float and np.array_equal(rounded.particular, B.particular)


def test_bad_weights(space):
    for weights, message in (
        (np.ones((3, 5)), r"\(3, 5, m\) by cell"),
        (np.full(5, np.nan), "NaN"),
        (2, "shape"),
    ):
        with pytest.raises(ValueError, match=message):
            space @ weights
    with pytest.raises(TypeError, match="one function"):
        space.particular_solution @ [1]
