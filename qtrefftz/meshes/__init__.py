"""Meshes from arrays, files and other libraries, as far as a basis needs them."""

from qtrefftz.meshes.mesh import Mesh, as_mesh

__all__ = ["Mesh", "as_mesh"]
