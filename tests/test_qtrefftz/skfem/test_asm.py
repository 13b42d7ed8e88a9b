"""`asm` gives what `skfem.asm` gives, or refuses."""

import numpy as np
import pytest
import skfem
from skfem.helpers import curl, dd, ddot, div, dot, inner, jump, mul, sym_grad

import qtrefftz as qt
from qtrefftz.skfem import Element, asm, assembly

TRIANGLES = skfem.MeshTri().refined().morphed(lambda p: p[0] + 0.3 * p[1] ** 2)
MESHES = [
    *(skfem.MeshLine().refined(2), TRIANGLES, skfem.MeshQuad().refined(), skfem.MeshTet()),
    *(skfem.MeshHex.init_tensor([0, 1, 3], [0, 1], [0, 2]), skfem.MeshTri2.init_circle(1)),
]


def element(mesh=TRIANGLES, equation="lap(u) + x*u = 1", degree=2, unknowns="u", **options):
    operator = qt.Operator.parse(equation, list("xyz"[: mesh.dim()]), unknowns)
    return Element(qt.basis(operator, degree, mesh=mesh), mesh, **options)


def assert_same(form, *bases, **fields):
    ours, theirs = asm(form, *bases, **fields), skfem.asm(form, *bases, **fields)
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
    if ours.ndim == 2:
        assert ours.has_canonical_format
        ours, theirs = ours.toarray(), theirs.toarray()
    assert np.abs(theirs).max() > 0
    assert np.abs(ours - theirs).max() <= 500 * np.finfo(ours.dtype).eps * np.abs(theirs).max()


def in_cells(u, v, w):
    return (2 + w.x[0]) * dot(u.grad, v.grad) + u.grad[0] * v + w.h * u * v


def with_normals(u, v, w):
    jump_u, jump_v = jump(w, u, v)
    return (2 + w.x[0]) * jump_u * jump_v - dot(u.grad, w.n) * jump_v + 3 * dot(v.grad, w.n) * u


def with_tangents(u, v, w):
    return with_normals(u, v, w) + 1e-9 * u.grad[0] * v


@pytest.mark.parametrize("mesh", MESHES, ids=lambda mesh: type(mesh).__name__)
def test_cells_and_facets(mesh, monkeypatch):
    monkeypatch.setattr(assembly, "_CHUNK_ENTRIES", 200)
    cells, boundary, sides = element(mesh).bases()
    assert_same(in_cells, cells)
    assert_same(lambda v, w: w.x[0] * v + v.grad[0], cells)
    for form in (with_normals, with_tangents):
        assert_same(form, boundary, boundary)
        assert_same(form, sides, sides)
    assert_same(lambda v, w: jump(w, dot(v.grad, w.n)), sides)


def test_subsets_and_lists_of_unequal_bases():
    own = element()
    parts = [skfem.CellBasis(TRIANGLES, own, elements=np.array(k)) for k in ([5, 0, -3], [2])]
    assert_same(in_cells, parts[0])
    assert_same(lambda u, v, w: (1 + w.idx[0]) * u * v, [*parts, skfem.FacetBasis(TRIANGLES, own)])


def test_trial_and_test_bases_differ():
    trial = element().bases()[0]
    others = element(degree=3), skfem.ElementTriP2(), skfem.ElementDG(skfem.ElementTriP1())
    tests = [trial.with_element(other) for other in others]
    for test in tests:
        assert_same(in_cells, trial, test)
        assert_same(in_cells, test, trial)
    assert_same(in_cells, trial, tests)


def test_fields():
    cells = element().bases()[0]
    vector = np.random.default_rng(0).random(cells.N)

    def form(u, v, w):
        return w.a * w["b"] * dot(w.c.grad, u.grad) * v + np.abs(w.d) * w.h * u * v

    assert_same(form, cells, a=2, b=cells.dx, c=vector, d=cells.interpolate(vector), h=3)


def test_hessians():
    cells, _, sides = element(equation="lap(lap(u)) + x*u", degree=4, hessian=True).bases()
    assert_same(lambda u, v, w: ddot(dd(u), dd(v)) + u.hess[0, 1] * v, cells)
    assert_same(lambda u, v, w: dot(mul(dd(u), w.n), jump(w, u, v.grad)[1]), sides, sides)


@pytest.mark.parametrize("factor", ["1", "i"])
def test_systems(factor):
    equations = [f"-lap(a) + {factor}*x*b + p_x = 1", "-lap(b) + p_y", "a_x + b_y"]
    cells, _, sides = element(equation=equations, degree=(2, 2, 1), unknowns="a b p").bases()
    form = skfem.BilinearForm(dtype=cells.basis[0][0].dtype)
    assert_same(form(lambda u, v, w: ddot(u.grad[:2], v.grad[:2]) - u[2] * v.grad[0, 0]), cells)
    assert_same(form(lambda u, v, w: dot(mul(u.grad, w.n), v) + u[2] * v[1]), sides, sides)


@pytest.mark.parametrize(
    "form",
    [
        lambda u, v, w: dot(u.grad, v.grad) + 1j * u * v,
        lambda u, v, w: dot(u.grad, v.grad.conj()) + 1j * u * np.conj(v),
        lambda u, v, w: np.conj(u + 2j * u.grad[0]) * v,
        lambda u, v, w: np.conj(1j * u * v),
    ],
)
@pytest.mark.parametrize("equation", ["lap(u) + x*u", "lap(u) + (i + x)*u = 1"])
def test_complex_forms(form, equation):
    cells, _, sides = element(equation=equation).bases()
    declared = skfem.BilinearForm(form, dtype=complex)
    assert_same(declared, cells)
    assert_same(declared, sides, sides)
    assert_same(skfem.LinearForm(lambda v, w: 1j * v.conj(), dtype=complex), cells)
    assert (asm(form, cells) != asm(declared, cells)).nnz == 0


def test_plane_waves():
    operator = qt.Operator.parse("lap(u) + (9 + x)*u", "x y")
    centers = TRIANGLES.p.T[TRIANGLES.t].mean(axis=0)
    waves = qt.plane_waves(operator, 2, centers, [(1, 0), (0.6, 0.8)])
    cells, _, sides = Element(waves, TRIANGLES).bases()
    assert_same(skfem.BilinearForm(in_cells, dtype=complex), cells)
    assert_same(skfem.BilinearForm(with_normals, dtype=complex), sides, sides)


@pytest.mark.parametrize(
    ("other", "form"),
    [
        (skfem.ElementTriP2(), in_cells),
        (skfem.ElementTriMorley(), lambda u, v, w: ddot(dd(u), dd(v))),
        (skfem.ElementTriRT1(), lambda u, v, w: dot(u, v) + div(u) * div(v)),
        (skfem.ElementTriN1(), lambda u, v, w: dot(u, v) + curl(u) * curl(v)),
        (skfem.ElementVector(element()), lambda u, v, w: ddot(sym_grad(u), sym_grad(v))),
        (
            skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1(),
            lambda u, p, v, q, w: ddot(u.grad, v.grad) - div(u) * q + 2 * div(v) * p,
        ),
        (element() * skfem.ElementTriP0(), lambda u, p, v, q, w: u.grad[1] * q + p * v),
    ],
    ids=lambda other: type(other).__name__,
)
def test_other_elements(other, form):
    for kind in (skfem.CellBasis, skfem.FacetBasis):
        basis = kind(TRIANGLES, other)
        assert_same(skfem.BilinearForm(form), basis)
        assert_same(skfem.LinearForm(lambda *v: inner(v[0], np.ones(v[0].shape))), basis)


def test_composite_bases():
    first, second = element().bases()[2]
    form = skfem.BilinearForm(lambda u, U, v, V, w: (u - U) * dot(v.grad + 2 * V.grad, w.n))
    assert_same(form, first @ second)
    assert_same(form, first * second)


def test_the_other_arguments_of_skfem_asm():
    cells, _, sides = element().bases()
    assert_same(skfem.BilinearForm(in_cells, dtype=np.float32), cells)
    assert_same(skfem.BilinearForm(in_cells, dtype=complex), cells)
    assert_same(skfem.BilinearForm(lambda u, v, w, k: k * u * v).partial(k=2), cells)
    assert asm(lambda w: w.k, cells, k=2) == pytest.approx(2)
    lists = [sides[0].with_element(element(degree=3))], sides
    for form, bases in ((with_normals, lists), (lambda v, w: v, [sides])):
        both = (function(form, *bases, to=list) for function in (asm, skfem.asm))
        for ours, theirs in zip(*both, strict=True):
            assert (ours.shape, ours.local_shape) == (theirs.shape, theirs.local_shape)
            np.testing.assert_array_equal(ours.indices, theirs.indices)
            np.testing.assert_allclose(ours.data, theirs.data, rtol=0, atol=1e-12)


def test_nothing_to_integrate():
    cells, _, sides = element(skfem.MeshQuad()).bases()
    for matrix in (asm(with_normals, sides, sides), asm(lambda u, v, w: 0, cells)):
        assert (matrix.shape, matrix.nnz) == ((cells.N, cells.N), 0)
    assert not asm(lambda v, w: v, sides).any()


def test_terms_that_cancel_but_for_rounding():
    cells = element().bases()[0]
    matrix = asm(lambda u, v, w: (w.x[0] * u) * v - w.x[0] * (u * v), cells)
    assert np.abs(matrix).max() < 1e-15


@pytest.mark.parametrize(
    "form",
    [
        lambda u, v, w: u * u * v,
        lambda u, v, w: u * v + 1e-6,
        lambda u, v, w: u + v,
        lambda u, v, w: abs(u) * v,
        lambda u, v, w: abs(u * v),
        lambda u, v, w: u * np.maximum(v, 0),
        lambda u, v, w: np.clip(u, -1e3, 1e3) * v,
        lambda u, v, w: np.sin(u) * v,
        lambda u, v, w: u * v + 1e-12 * u**3 * v,
        lambda u, v, w: u * v + u.grad[0] * u.grad[1] * v,
        lambda u, v, w: u**3 / (u**2 + dot(u.grad, u.grad)) * v,
        lambda u, v, w: np.where(w.x[0] == w.x[0].max(), abs(u), u) * v,
        lambda u, v, w: np.where(w.x[0] < 0.5, 1e20 * u, abs(u)) * v,
        lambda u, v, w: u.mean(axis=1, keepdims=True) * v,
        lambda u, v, w: u[::-1] * v,
        lambda u, v, w: np.nan * u * v,
        lambda v, w: v * v,
        lambda v, w: abs(v),
        lambda v, w: w.x[0],
    ],
)
def test_a_form_that_is_not_linear_is_refused(form):
    cells, boundary, _ = element().bases()
    for basis in (cells, boundary):
        with pytest.raises(ValueError, match=r"is not (bi)?linear"):
            asm(form, basis)


@pytest.mark.parametrize(
    "form",
    [
        lambda u, v, w: np.real(u * v.conj()),
        lambda u, v, w: u.imag * v.imag,
        lambda u, v, w: u * v + u.grad[0] * v.conj(),
    ],
)
def test_a_form_that_conjugates_in_part_is_refused(form):
    with pytest.raises(ValueError, match="bilinear or sesquilinear"):
        asm(form, element(equation="lap(u) + i*u").bases()[0])


def test_wrong_arguments():
    cells, boundary, _ = element().bases()
    for bases in ((), ([],), (TRIANGLES,), (cells,) * 3):
        with pytest.raises(TypeError, match="one or two of scikit-fem's bases"):
            asm(in_cells, *bases)
    with pytest.raises(TypeError, match=r"wrap .* in skfem\.BilinearForm"):
        asm(lambda u, p, v, q, w: u * v, cells)
    with pytest.raises(ValueError, match="cells and points, the test basis"):
        asm(in_cells, cells, boundary)
    for form in (lambda u, v, w: u.grad * v, lambda u, v, w: None):
        with pytest.raises(ValueError, match="a number for each"):
            asm(form, cells)
