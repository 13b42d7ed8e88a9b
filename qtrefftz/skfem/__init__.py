"""A basis as a scikit-fem element, and fast assembly of scikit-fem's forms."""

from qtrefftz.errors import optional

optional("skfem", "skfem")

from qtrefftz.skfem.assembly import asm  # noqa: E402
from qtrefftz.skfem.element import Element  # noqa: E402
from qtrefftz.skfem.reference_cells import quadrature  # noqa: E402
from qtrefftz.skfem.solution import Solution  # noqa: E402

__all__ = ["Element", "Solution", "asm", "quadrature"]
