"""Draws the manual's pictures of the DG examples."""

from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

IMAGES = Path(__file__).parents[1] / "images"


def in_skfem(example, depth=2):
    """Small triangles, and the real part of the first unknown at their corners."""
    reference = type(example.mesh).init_refdom().refined(depth)
    reference = reference.to_meshtri() if len(reference.t) == 4 else reference
    points = reference.p, np.ones(reference.nvertices)
    cells = type(example.cells)(example.mesh, example.cells.elem, quadrature=points)
    x, y = np.asarray(cells.global_coordinates())
    triangles = reference.t.T + reference.nvertices * np.arange(len(x))[:, None, None]
    values = np.real(cells.interpolate(example.u)).reshape(-1, x.size)[0]
    return x.ravel(), y.ravel(), triangles.reshape(-1, 3), values


def show(axes, example, labels, title):
    *triangles, values = in_skfem(example)
    top = np.abs(values).max()
    image = axes.tripcolor(*triangles, values, shading="gouraud", cmap="RdBu_r", clim=(-top, top))
    axes.plot(*example.mesh.p[:, example.mesh.facets], "k", linewidth=0.2, alpha=0.5)
    finish(axes, image, labels, title)


def finish(axes, image, labels, title):
    axes.set(xlabel=labels[0], ylabel=labels[1], title=title)
    axes.margins(0)
    axes.figure.colorbar(image, ax=axes)


def diffusion_3d(axes, example):
    x, y = np.meshgrid(*[np.linspace(0, 1, 150)] * 2)
    error = (example.u - example.exact)(example.mesh(x.ravel(), y.ravel(), 0.4 + 0 * x.ravel()))
    top = np.abs(error).max()
    image = axes.pcolormesh(x, y, error.reshape(x.shape), cmap="RdBu_r", clim=(-top, top))
    finish(axes, image, "xy", "error in the plane z = 0.4")


def layer(axes, example):
    distance, y = np.meshgrid(np.geomspace(1e-6, 1, 150), np.linspace(0, 1, 80))
    values = example.u(example.mesh(1 - distance.ravel(), y.ravel())).reshape(y.shape)
    image = axes.pcolormesh(distance, y, values, shading="gouraud")
    lines = np.unique(1 - example.mesh.ngmesh.Coordinates()[:, 0])[1:]
    axes.vlines(lines, 0, 1, "k", linewidth=0.2)
    axes.set(xscale="log", xlim=(1, 1e-6))
    finish(axes, image, ("1 − x", "y"), "u, and the columns of the mesh")


PICTURES = {
    "diffusion_2d": lambda axes, example: show(axes, example, "xy", "u"),
    "diffusion_3d": diffusion_3d,
    "layer": layer,
    "cutoff": lambda axes, example: show(axes, example, "xy", "Re u"),
    "wave_spacetime": lambda axes, example: show(axes, example, "xt", "v = ∂u/∂t"),
}

if __name__ == "__main__":
    from PIL import Image

    for name, draw in PICTURES.items():
        figure, axes = plt.subplots(figsize=(6 if name == "cutoff" else 4.2, 3.3), layout="tight")
        draw(axes, import_module(name))
        figure.savefig(path := IMAGES / f"dg_{name}.png", dpi=100)
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)
