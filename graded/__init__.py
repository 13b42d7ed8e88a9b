"""Linear algebra of block-triangular operators between graded spaces, over any field."""

from graded.errors import NoSolutionError
from graded.fields import as_field
from graded.fields.base import Field
from graded.fields.floating import Multiprecision
from graded.nonlinear import sweep
from graded.spaces import GradedSpace
from graded.splitting import Splitting
from graded.triangular import BlockTriangular

__all__ = [
    "BlockTriangular",
    "Field",
    "GradedSpace",
    "Multiprecision",
    "NoSolutionError",
    "Splitting",
    "as_field",
    "sweep",
]
