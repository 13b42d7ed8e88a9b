"""A basis as a subspace of NGSolve's L2 space."""

from qtrefftz.errors import optional

optional("ngsolve", "ngsolve")

from qtrefftz.ngsolve.embedding import Embedding  # noqa: E402

__all__ = ["Embedding"]
