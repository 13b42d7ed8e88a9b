"""Linear algebra of block-triangular operators between graded spaces, over any field."""

from graded.elimination.nonlinear import sweep
from graded.elimination.splitting import Splitting
from graded.elimination.unbounded import solve_by_grade
from graded.errors import AccuracyWarning, NoSolutionError
from graded.fields import as_field
from graded.fields.base import Field
from graded.fields.floating import Multiprecision
from graded.operators.constructions import direct_sum, homology, identity, stack, tensor
from graded.operators.triangular import BlockTriangular
from graded.spaces import GradedSpace

__all__ = [
    "AccuracyWarning",
    "BlockTriangular",
    "Field",
    "GradedSpace",
    "Multiprecision",
    "NoSolutionError",
    "Splitting",
    "as_field",
    "direct_sum",
    "homology",
    "identity",
    "solve_by_grade",
    "stack",
    "sweep",
    "tensor",
]
