"""What the releases promised, and what we rely on in other libraries beyond their public names.

Each line of released_signatures.txt is a public name of a release, with its arguments: = marks one
that has a default, and @ one that is given only by keyword.
"""

import inspect
import os
import pickle
import pkgutil
from pathlib import Path

import dask
import dask.array as da
import mpmath
import numpy as np
import pytest
import skfem
import sympy as sp
from sympy.printing.str import StrPrinter

import qtrefftz as qt

RELEASED = Path(__file__).with_name("released_signatures.txt").read_text().splitlines()
P = qt.Operator.parse


def broken(line):
    name, bracket, listed = line.rstrip(")").partition("(")
    try:
        found = pkgutil.resolve_name(name)
        if not bracket:
            return False
        signature = inspect.signature(found)
        arguments = [each for each in listed.split() if each[0] != "*"]
        positional = [each.rstrip("=") for each in arguments if each[0] != "@"]
        required = [each for each in arguments if each[-1] != "="]
        for call in arguments, required:
            keywords = {each.strip("@="): None for each in call if each[0] == "@"}
            signature.bind(*[None] * (len(call) - len(keywords)), **keywords)
    except (AttributeError, TypeError):
        return True
    return list(signature.parameters)[: len(positional)] != positional


def test_the_released_signatures_hold():
    assert broken("qtrefftz:basis(degree operator)") and broken(
        "qtrefftz:basis(operator degree @no=)"
    )
    assert [line for line in RELEASED if broken(line)] == []


def test_plane_waves_can_be_built_from_their_parts():
    waves = qt.plane_waves(P("u_xx + u_yy + (4 + x)*u"), 3)
    again = qt.PlaneWaves(waves.kind, waves.wave_vectors, waves.polynomials)
    assert np.array_equal(again.evaluate([(0.1, 0.2)]), waves.evaluate([(0.1, 0.2)]))


def test_sampled_functions_pickle_and_take_their_arguments_by_name():
    L = P("u_t - k*u_xx", parameters={"k": qt.sampled(lambda t, x: 1 + 10 * x + t)})
    found, expected = (
        qt.basis(each, 3, (0.5, 0.5), 0.1).coefficients
        for each in (pickle.loads(pickle.dumps(L)), P("u_t - (1 + 10*x + t)*u_xx"))
    )
    assert np.abs(found - expected).max() < 1e-9


def test_sampled_data_in_an_element_with_a_cache():
    cells = skfem.CellBasis(mesh := skfem.MeshLine().refined(2), skfem.ElementLinePp(3))
    k = qt.sampled(cells, cells.project(lambda x: 1 + x[0] ** 3))
    found, expected = (
        qt.basis(P("u_x - k*u", parameters={"k": each}), 4, mesh=mesh) for each in (k, "1 + x^3")
    )
    assert np.abs(found.coefficients - expected.coefficients).max() < 1e-10


def test_dask_computes_a_lazy_basis():
    (found,) = dask.compute(qt.basis(P("u_xx - x*u"), 3, da.ones((4, 1), chunks=2)))
    assert np.array_equal(found.coefficients[3], qt.basis(P("u_xx - x*u"), 3, 1).coefficients)


@pytest.mark.skipif(getattr(os, "geteuid", lambda: 1)() == 0, reason="root may write any file")
def test_a_read_only_file_is_not_replaced(tmp_path):
    (path := tmp_path / "a.npz").write_text("mine")
    path.chmod(0o444)
    with pytest.raises(PermissionError):
        qt.basis(P("u_xx"), 2).save(path)
    assert path.read_text() == "mine"


def test_the_private_names_of_mpmath_and_sympy():
    assert mpmath.mpf(6)._mpf_ == (0, 3, 1, 2) and mpmath.mpc(6, 6)._mpc_ == ((0, 3, 1, 2),) * 2
    assert sp.Float((0, 3, 1, 2), precision=80) == sp.Float(6, precision=80)
    assert (
        sp.Float(0.1)._prec == 53
        and abs(sp.besselj(0, 0.5, evaluate=False)._eval_evalf(53) - 0.93847) < 1e-5
    )
    assert all(hasattr(StrPrinter, name) for name in ("_print", "_print_Float", "_print_Subs"))
