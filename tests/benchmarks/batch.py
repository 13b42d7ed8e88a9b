"""Batched bases beside ngstrefftz, in microseconds per cell."""

from common import CASES, cells, operator, race, row, seconds, simplex_mesh, table

# isort: split
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import comb

import ngsolve as ng
import ngstrefftz
import numpy as np

import qtrefftz as qt

# Cells per side. The peer gets fewer cells where it is slow; its time is linear in them.
OURS = {(2, 4): 256, (2, 6): 200, (2, 8): 160, (3, 4): 20, (3, 6): 14, (3, 8): 9}
PEER = {(2, 4): 40, (2, 6): 20, (2, 8): 10, (3, 4): 6, (3, 6): 3, (3, 8): 2}


def peer_coefficients(d):
    x, y, z = ng.x, ng.y, ng.z
    a = 2 + ng.sin(x * y if d == 2 else x * y + z)
    return a, ng.CF((1, 0, 0)[:d]), 3 / (1 + x + y if d == 2 else 1 + x + y + z)


def qtelliptic(d, p):
    mesh, (a, velocity, reaction) = simplex_mesh(d, PEER[d, p]), peer_coefficients(d)
    elements, passes = [ng.ElementId(ng.VOL, k) for k in range(mesh.ne)], []

    def visit():
        for element in elements:
            space.GetFE(element)

    while len(passes) < 10 and np.sum(passes) < 2:
        space = ngstrefftz.trefftzfespace(mesh, order=p, eq="qtelliptic")
        space.SetCoeff(a * ng.Id(d), velocity, reaction)
        passes.append([seconds(visit), seconds(visit)])
    first, cached = np.min(passes, axis=0)
    return float(first - cached) / mesh.ne


def time_embedding(form, count, mesh):
    return race(lambda: ngstrefftz.TrefftzEmbedding(top=form, ndof_trefftz=count))[0] / mesh.ne


def embedding(d, p, equation):
    mesh = simplex_mesh(d, PEER[d, p])
    u, v = (
        ng.L2(mesh, order=p, dgjumps=True).TrialFunction(),
        ng.L2(mesh, order=p - 2).TestFunction(),
    )
    form, count = equation(d, u) * v * ng.dx, comb(p + d, d) - comb(p - 2 + d, d)
    return time_embedding(form, count, mesh)


def diffusion(d, u):
    a, velocity, reaction = peer_coefficients(d)
    slope = ng.CF(tuple(a.Diff(x) for x in (ng.x, ng.y, ng.z)[:d]))
    return -a * ng.Trace(u.Operator("hesse")) + (velocity - slope) * ng.grad(u) + reaction * u


def advection(d, u):
    velocity = ng.CF((1 + ng.y, 2 - ng.x, 1)[:d])
    return -1e-6 * ng.Trace(u.Operator("hesse")) + velocity * ng.grad(u)


def ones_on_two_threads(shape):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda half: half.fill(1), np.array_split(np.empty(shape), 2)))


def main_cases():
    table("d, p", "Cells", "qtrefftz", "qtelliptic", "Embedding", "Speed-up", "Floor", "× floor")
    gains = []
    for d, p in CASES:
        center, scale = cells(d, OURS[d, p])
        one, two = (partial(qt.basis, operator(d), p, center, scale, threads=n) for n in (1, 2))
        assert np.array_equal(one().coefficients, two().coefficients)
        floors = (partial(f, one().coefficients.shape) for f in (np.ones, ones_on_two_threads))
        ours, paired, floor, paired_floor = (t / len(center) for t in race(one, two, *floors))
        peers = qtelliptic(d, p), embedding(d, p, diffusion)
        micro = [1e6 * t for t in (ours, *peers)]
        row(f"{d}, {p}", f"{len(center):,}", *micro, min(peers) / ours, 1e6 * floor, ours / floor)
        gains.append((ours / paired, floor / paired_floor))
    table("Gain from a second thread", *(f"{d}, {p}" for d, p in CASES))
    for name, gain in zip(("qtrefftz", "Floor"), zip(*gains, strict=True), strict=True):
        row(name, *gain)


def orthogonal_cases():
    table("d, p", "qtrefftz", "Embedding", "Speed-up")
    for d, p in CASES:
        center, scale = cells(d, 2 * PEER[d, p])
        text = "-1e-6*lap(u) + (1 + y)*u_x + (2 - x)*u_y" + " + u_z" * (d == 3)
        build = partial(qt.basis, qt.Operator.parse(text), p, center, scale, threads=1)
        assert build().orthogonal.all()
        ours, peer = race(build)[0] / len(center), embedding(d, p, advection)
        row(f"{d}, {p}", 1e6 * ours, 1e6 * peer, peer / ours)


def stokes():
    mesh, viscosity = simplex_mesh(2, 20), 2 + ng.sin(ng.x * ng.y)
    slope = ng.CF((viscosity.Diff(ng.x), viscosity.Diff(ng.y)))
    trial, test = (ng.FESpace([ng.L2(mesh, order=n) for n in ns]) for ns in ((4, 4, 3), (2, 2, 3)))
    (*velocity, p), (*tests, q) = trial.TrialFunction(), test.TestFunction()
    form = sum(
        (ng.grad(p)[k] - viscosity * ng.Trace(u.Operator("hesse")) - slope * ng.grad(u)) * v
        + ng.grad(u)[k] * q
        for k, (u, v) in enumerate(zip(velocity, tests, strict=True))
    )
    peer = time_embedding(form * ng.dx, 18, mesh)
    equations = ["-div((2 + sin(x*y))*grad(u)) + grad(p)", "div(u)"]
    system, (center, scale) = qt.Operator.parse(equations, unknowns="u[2] p"), cells(2, 100)
    ours = race(lambda: qt.basis(system, (4, 3), center, scale, threads=1))[0] / len(center)
    table("Stokes", "qtrefftz", "Embedding", "Speed-up")
    row("2, (4, 4, 3)", 1e6 * ours, 1e6 * peer, peer / ours)


if __name__ == "__main__":
    ng.SetNumThreads(1)
    main_cases()
    orthogonal_cases()
    stokes()
