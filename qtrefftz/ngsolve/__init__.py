"""A basis as a subspace of NGSolve's L2 space."""

from qtrefftz.ngsolve.embedding import Embedding

__all__ = ["Embedding"]
