"""Many operators that share a sparsity pattern, solved at once."""

from graded.batch.compilation import jit
from graded.batch.pattern import Pattern
from graded.batch.reduction import dependence
from graded.batch.routes import solve
from graded.batch.solutions import Solutions

__all__ = ["Pattern", "Solutions", "dependence", "jit", "solve"]
