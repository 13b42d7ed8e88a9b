"""Draws the manual's pictures of the DG examples."""

from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

IMAGES = Path(__file__).parents[1] / "images"


def show(axes, example, u, labels, title):
    """The real part of the first unknown."""
    fine, values = u.refined(2)
    triangles = (fine.to_meshtri() if len(fine.t) == 4 else fine).t.T
    values = np.atleast_2d(values)[0].real
    colors = {"cmap": "RdBu_r", "clim": np.abs(values).max() * np.array([-1, 1])}
    image = axes.tripcolor(*fine.p, triangles, values, shading="gouraud", **colors)
    axes.plot(*example.mesh.p[:, example.mesh.facets], "k", linewidth=0.2, alpha=0.5)
    finish(axes, image, labels, title)


def finish(axes, image, labels, title):
    axes.set(xlabel=labels[0], ylabel=labels[1], title=title)
    axes.margins(0)
    axes.figure.colorbar(image, ax=axes)


def diffusion_3d(axes, example, u):
    x, y = np.meshgrid(*[np.linspace(0, 1, 150)] * 2)
    error = u(x, y, 0.4) - example.data["g"](x, y, 0.4)
    top = np.abs(error).max()
    image = axes.pcolormesh(x, y, error, cmap="RdBu_r", clim=(-top, top))
    finish(axes, image, "xy", "error in the plane z = 0.4")


def wave(axes, example, u):
    x, y = np.meshgrid(*[np.linspace(0, 1, 150)] * 2)
    image = axes.pcolormesh(x, y, u(x, y, 1)[0], cmap="RdBu_r")
    finish(axes, image, "xy", "v = ∂u/∂t at t = 1")


def layer(axes, example, u):
    distance, y = np.meshgrid(np.geomspace(1e-6, 1, 150), np.linspace(0, 1, 80))
    image = axes.pcolormesh(distance, y, u(1 - distance, y), shading="gouraud")
    axes.vlines(1 - example.columns[:-1], 0, 1, "k", linewidth=0.2)
    axes.set(xscale="log", xlim=(1, 1e-6))
    finish(axes, image, ("1 − x", "y"), "u, and the columns of the mesh")


PICTURES = {
    "diffusion_2d": lambda *given: show(*given, "xy", "u"),
    "diffusion_3d": diffusion_3d,
    "layer": layer,
    "cutoff": lambda *given: show(*given, "xy", "Re u"),
    "wave_spacetime": wave,
}


def save(figure, name):
    figure.savefig(path := IMAGES / f"dg_{name}.png", dpi=100)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    for name, draw in PICTURES.items():
        figure, axes = plt.subplots(figsize=(6 if name == "cutoff" else 4.2, 3.3), layout="tight")
        example = import_module(name)
        draw(axes, example, example.u)
        save(figure, name)
    save(import_module("membrane").u.plot(), "membrane")
