"""Batched bases beside ngstrefftz, in microseconds per cell."""

# ruff: noqa: I001
from common import CASES, best, cells, operator, row, simplex_mesh, table

import time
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
    elements, times = [ng.ElementId(ng.VOL, k) for k in range(mesh.ne)], []
    while len(times) < 3 and sum(times) < 1:
        space = ngstrefftz.trefftzfespace(mesh, order=p, eq="qtelliptic")
        space.SetCoeff(a * ng.Id(d), velocity, reaction)
        clock = [time.perf_counter()]
        for _ in range(2):
            for element in elements:
                space.GetFE(element)
            clock.append(time.perf_counter())
        times.append(2 * clock[1] - clock[0] - clock[2])
    return min(times) / mesh.ne


def embedding(d, p, equation):
    mesh = simplex_mesh(d, PEER[d, p])
    u, v = (
        ng.L2(mesh, order=p, dgjumps=True).TrialFunction(),
        ng.L2(mesh, order=p - 2).TestFunction(),
    )
    form, count = equation(d, u) * v * ng.dx, comb(p + d, d) - comb(p - 2 + d, d)
    return best(lambda: ngstrefftz.TrefftzEmbedding(top=form, ndof_trefftz=count)) / mesh.ne


def diffusion(d, u):
    a, velocity, reaction = peer_coefficients(d)
    slope = ng.CF(tuple(a.Diff(x) for x in (ng.x, ng.y, ng.z)[:d]))
    return -a * ng.Trace(u.Operator("hesse")) + (velocity - slope) * ng.grad(u) + reaction * u


def advection(d, u):
    velocity = ng.CF((1 + ng.y, 2 - ng.x, 1)[:d])
    return -1e-6 * ng.Trace(u.Operator("hesse")) + velocity * ng.grad(u)


def main_cases():
    table(
        "d, p",
        "Cells",
        "qtrefftz",
        "qtelliptic",
        "Embedding",
        "Speed-up",
        "Floor",
        "× floor",
        "Two threads",
    )
    for d, p in CASES:
        center, scale = cells(d, OURS[d, p])
        build = partial(qt.basis, operator(d), p, center, scale)
        shape = build().coefficients.shape
        one, two = (best(partial(build, threads=n)) / len(center) for n in (1, 2))
        assert np.array_equal(build(threads=1).coefficients, build(threads=2).coefficients)
        floor = best(partial(np.ones, shape)) / len(center)
        peers = qtelliptic(d, p), embedding(d, p, diffusion)
        micro = [1e6 * t for t in (one, *peers)]
        row(f"{d}, {p}", len(center), *micro, min(peers) / one, 1e6 * floor, one / floor, one / two)


def orthogonal_cases():
    table("d, p", "qtrefftz", "Embedding", "Speed-up")
    for d, p in CASES:
        center, scale = cells(d, 2 * PEER[d, p])
        text = "-1e-6*lap(u) + (1 + y)*u_x + (2 - x)*u_y" + " + u_z" * (d == 3)
        build = partial(qt.basis, qt.Operator.parse(text), p, center, scale, threads=1)
        assert build().orthogonal.all()
        ours, peer = best(build) / len(center), embedding(d, p, advection)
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
    peer = best(lambda: ngstrefftz.TrefftzEmbedding(top=form * ng.dx, ndof_trefftz=18)) / mesh.ne
    equations = ["-div((2 + sin(x*y))*grad(u)) + grad(p)", "div(u)"]
    system, (center, scale) = qt.Operator.parse(equations, unknowns="u[2] p"), cells(2, 100)
    ours = best(lambda: qt.basis(system, (4, 3), center, scale, threads=1)) / len(center)
    table("Stokes", "qtrefftz", "Embedding", "Speed-up")
    row("2, (4, 4, 3)", 1e6 * ours, 1e6 * peer, peer / ours)


if __name__ == "__main__":
    ng.SetNumThreads(1)
    for part in (main_cases, orthogonal_cases, stokes):
        part()
        print()
