"""The operator, cells and clock that the qtrefftz benchmarks share."""

import os
import time

# Before NumPy loads its BLAS.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
# SymPy would otherwise hand its arithmetic to python-flint, which is a peer of its own.
os.environ["SYMPY_GROUND_TYPES"] = "python"

import numpy as np

import qtrefftz as qt

CASES = [(2, 4), (2, 6), (2, 8), (3, 4), (3, 6), (3, 8)]


def operator(d):
    a, s = ("2 + sin(x*y)", "1 + x + y") if d == 2 else ("2 + sin(x*y + z)", "1 + x + y + z")
    return qt.Operator.parse(f"-div(({a})*grad(u)) + u_x + 3*u/({s})")


def simplex_mesh(d, n):
    from ngsolve import meshes

    if d == 2:
        return meshes.MakeStructured2DMesh(quads=False, nx=n, ny=n)
    return meshes.MakeStructured3DMesh(hexes=False, nx=n)


def cells(d, n):
    """The centres and diameters of the simplices of the unit square or cube."""
    mesh = simplex_mesh(d, n).ngmesh
    elements = mesh.Elements2D() if d == 2 else mesh.Elements3D()
    corners = mesh.Coordinates()[elements.NumPy()["nodes"][:, : d + 1] - 1]
    edges = corners[:, :, None] - corners[:, None]
    return corners.mean(axis=1), np.linalg.norm(edges, axis=-1).max(axis=(1, 2))


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def race(*functions, budget=2):
    """The shortest warm time of each. They take turns, so a busy spell slows them all alike."""
    rounds = []
    while len(rounds) < 4 or np.sum(rounds[1:]) < budget * len(functions):
        rounds.append([seconds(function) for function in functions])
    return np.min(rounds[1:], axis=0).tolist()


def table(*header):
    print()
    row(*header)
    row(*["---"] * len(header))


def row(*entries):
    shown = (f"{float(f'{e:.3g}'):,.10g}" if isinstance(e, float) else str(e) for e in entries)
    print("|", " | ".join(shown), "|", flush=True)
