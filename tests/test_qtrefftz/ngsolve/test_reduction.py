import ngsolve as ng
import numpy as np
import pytest
from ngsolve import meshes
from scipy import sparse

import qtrefftz as qt
from qtrefftz.ngsolve import Embedding
from qtrefftz.ngsolve.matrices import congruence

pytestmark = pytest.mark.filterwarnings("error::qtrefftz.AccuracyWarning")

POISSON = qt.Operator.parse("-lap(u) = -2 - 6*y", "x y")
EXACT = ng.x**2 + ng.y**3
MESH = ng.Mesh(ng.unit_square.GenerateMesh(maxh=0.5))
NORMAL = ng.specialcf.normal(2)


def distance(u, exact):
    return ng.Integrate(ng.Norm(u - exact), MESH, order=10)


def inner_penalty(u, v):
    ju, jv = (w - w.Other() for w in (u, v))
    mu, mv = ((ng.grad(w) + ng.grad(w.Other())) * NORMAL / 2 for w in (u, v))
    return ng.grad(u) * ng.grad(v) * ng.dx + (400 * ju * jv - mu * jv - mv * ju) * ng.dx(
        skeleton=True
    )


@pytest.mark.parametrize("first", [True, False])
def test_a_number_fixes_the_mean_of_a_neumann_problem(first):
    step = 1 if first else -1
    space = ng.FESpace([ng.NumberSpace(MESH), ng.L2(MESH, order=3)][::step], dgjumps=True)
    (m, u), (w, v) = (functions[::step] for functions in space.TnT())
    a = ng.BilinearForm(inner_penalty(u, v) + (m * v + u * w) * ng.dx)
    flux = ng.CF((2 * ng.x, 3 * ng.y**2)) * NORMAL * v * ng.ds(skeleton=True)
    f = ng.LinearForm(((-2 - 6 * ng.y) * v + EXACT * w) * ng.dx(bonus_intorder=3) + flux)
    solution = Embedding(qt.basis(POISSON, 3, mesh=MESH), space).solve(a, f)
    assert distance(solution.components[::step][1], EXACT) < 1e-10


def test_a_hybrid_method_with_dirichlet_values_on_its_facets():
    space = ng.L2(MESH, order=3) * ng.FacetFESpace(MESH, order=3, dirichlet=".*")
    (u, trace_u), (v, trace_v) = space.TnT()
    ju, jv = u - trace_u, v - trace_v
    facets = 400 * ju * jv - ng.grad(u) * NORMAL * jv - ng.grad(v) * NORMAL * ju
    a = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx + facets * ng.dx(element_boundary=True))
    embedding, given = Embedding(qt.basis(POISSON, 3, mesh=MESH), space), ng.GridFunction(space)
    given.components[1].Set(EXACT, ng.BND)
    embedding.particular += given.vec.FV().NumPy()
    solution = embedding.solve(a, ng.LinearForm((-2 - 6 * ng.y) * v * ng.dx))
    assert distance(solution.components[0], EXACT) < 1e-10


@pytest.mark.parametrize("conjugate", [False, True])
@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("multiplier", [False, True])
def test_the_reduction_is_the_dense_product(conjugate, together, multiplier):
    options = {"complex": True, "dgjumps": True}
    space = ng.L2(MESH, order=3, all_dofs_together=together, **options)
    u, v = space.TnT()
    terms = []
    if multiplier:
        space = ng.FESpace([space, ng.L2(MESH, order=0, **options)], **options)
        (u, p), (v, q) = space.TnT()
        terms = [(2j * ng.x * p * v + ng.y * u * q + 3 * p * q) * ng.dx]
    a = ng.BilinearForm(sum(terms, inner_penalty(u, v) + 1j * ng.grad(u)[0] * v * ng.dx))
    f = ng.LinearForm((1j + ng.x) * v * ng.dx)
    operator = qt.Operator.parse("i*u_y + u_xx + x*u = 1 + i*y", "x y")
    embedding = Embedding(qt.basis(operator, 3, mesh=MESH), space)
    matrix, vector = embedding.reduce(a, f, conjugate=conjugate)
    full, trials = a.mat.ToDense().NumPy().copy(), embedding.matrix.toarray()
    tests = trials.conj().T if conjugate else trials.T
    np.testing.assert_allclose(matrix.toarray(), tests @ full @ trials, rtol=0, atol=1e-10)
    expected = tests @ (f.vec.FV().NumPy() - full @ embedding.particular)
    np.testing.assert_allclose(vector, expected, rtol=0, atol=1e-10)
    assert matrix.format == "csr"


@pytest.mark.parametrize("pattern", ["whole", "staggered", "shifted", "random"])
def test_blocks_that_are_not_stored_in_full(pattern):
    random = np.random.default_rng(0)
    blocks, mask = random.random((2, 3, 2)), np.kron(np.eye(2), np.ones((3, 3)))
    mask = {
        "whole": mask,
        "staggered": mask[[0, 3, 1, 4, 2, 5]],
        "shifted": np.roll(mask, 1, axis=1),
        "random": random.random((6, 6)) < 0.5,
    }[pattern]
    dense, columns = mask * random.random((6, 6)), sparse.block_diag(blocks).toarray()
    reduced = congruence(sparse.csr_array(dense), blocks, False)
    np.testing.assert_allclose(reduced.toarray(), columns.T @ dense @ columns, rtol=1e-11)


def test_assembly_after_a_parameter_changes():
    space, weight, load = ng.L2(MESH, order=3), ng.Parameter(1), ng.Parameter(1)
    (u, v), embedding = space.TnT(), Embedding(qt.basis(POISSON, 3, mesh=MESH), space)
    a, f = ng.BilinearForm(weight * u * v * ng.dx), ng.LinearForm(load * (EXACT + 1) * v * ng.dx)
    assert distance(embedding.solve(a, f), EXACT + 1) < 1e-11
    weight.Set(3)
    load.Set(3)
    np.testing.assert_allclose(
        embedding.reduce(a, f)[1] * 3, embedding.reduce(a, f, assemble=True)[1], rtol=0, atol=1e-13
    )
    weight.Set(6)
    load.Set(6)
    assert distance(embedding.solve(a, f, assemble=True), EXACT + 1) < 1e-11


def projection(space):
    u, v = space.TnT()
    return ng.BilinearForm(u * v * ng.dx), ng.LinearForm(EXACT * v * ng.dx)


def test_equal_size_is_not_the_same_space():
    def square(width):
        return meshes.MakeStructured2DMesh(False, 2, 2, mapping=lambda x, y: (width * x, y))

    mesh = square(1)
    embedding = Embedding(qt.basis(POISSON, 3, mesh=mesh), ng.L2(mesh, order=3))
    a, f = projection(embedding.space)
    for other in [
        ng.L2(mesh, order=3, all_dofs_together=False),
        ng.L2(square(2), order=3),
        ng.Discontinuous(ng.H1(mesh, order=3)),
    ]:
        assert other.ndof == embedding.space.ndof
        for forms in [(projection(other)[0], f), (a, projection(other)[1])]:
            with pytest.raises(ValueError, match="another space"):
                embedding.solve(*forms)
    twin = embedding.solve(*projection(ng.L2(square(1), order=3, dgjumps=True)))
    assert ng.Integrate(ng.Norm(twin - EXACT), mesh) < 1e-11


def test_a_refined_mesh_needs_a_new_embedding():
    mesh = ng.Mesh(ng.unit_square.GenerateMesh(maxh=1))
    embedding = Embedding(qt.basis(POISSON, 3, mesh=mesh), ng.L2(mesh, order=3))
    mesh.Refine()
    embedding.space.Update()
    with pytest.raises(ValueError, match="the space has changed"):
        embedding.solve(*projection(embedding.space))


def test_orders_that_vary_but_add_up():
    mesh = meshes.Make1DMesh(4)
    space = ng.L2(mesh, order=3)
    for cell, order in (1, 2), (2, 4):
        space.SetOrder(ng.NodeId(ng.ELEMENT, cell), order)
    space.UpdateDofTables()
    assert [len(element.dofs) for element in space.Elements()] == [4, 3, 5, 4]
    u, v = space.TnT()
    embedding = Embedding(qt.basis(qt.Operator.parse("u_xx = 2"), 2, mesh=mesh), space)
    forms = ng.BilinearForm(u * v * ng.dx), ng.LinearForm(ng.x**2 * v * ng.dx(bonus_intorder=2))
    assert ng.Integrate(ng.Norm(embedding.solve(*forms) - ng.x**2), mesh) < 1e-13


def test_a_scalar_basis_does_not_split_a_vector():
    with pytest.raises(ValueError, match="one component for each of u"):
        Embedding(qt.basis(POISSON, 3, mesh=MESH), ng.VectorL2(MESH, order=3))


def test_an_ill_conditioned_basis_costs_no_accuracy():
    # At degree 8, advection leaves the basis with a condition number of about 1e5.
    operator = qt.Operator.parse("-lap(u)/1000 + u_x = 8*x^7 - 0.056*x^6", "x y")
    space, exact = ng.L2(MESH, order=8), ng.x**8
    u, v = space.TnT()
    embedding = Embedding(qt.basis(operator, 8, mesh=MESH, constraints="projected"), space)
    forms = ng.BilinearForm(u * v * ng.dx), ng.LinearForm(exact * v * ng.dx(bonus_intorder=8))
    assert distance(embedding.solve(*forms), exact) < 1e-13


def test_waves_are_projected_onto_the_space():
    waves = qt.plane_waves(qt.Operator.parse("lap(u) + (9 + x)*u", "x y"), 3, mesh=MESH)
    with pytest.warns(qt.AccuracyWarning, match="not polynomials"):
        Embedding(waves, ng.L2(MESH, order=3, complex=True))
    embedding = Embedding(waves, ng.L2(MESH, order=11, complex=True))
    function = embedding.extend(np.ones(embedding.matrix.shape[1]))
    expected = waves.evaluate(waves.center[:, None]).sum(axis=(1, 2))
    np.testing.assert_allclose(
        function(MESH(*waves.center.T.copy()))[:, 0], expected, rtol=0, atol=1e-7
    )
