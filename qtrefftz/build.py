"""The main job: the quasi-Trefftz basis of an operator."""

from collections.abc import Sequence
from typing import Any

from qtrefftz.ansatz import Ansatz
from qtrefftz.bases import Basis
from qtrefftz.operators import Operator
from qtrefftz.plan import Plan


def basis(
    operator: Operator,
    degree: int | Sequence[int],
    center: Any = None,
    scale: Any = None,
    source: Any = None,
    field: Any = None,
    *,
    pivot: Sequence[int] | None = None,
    ansatz: Ansatz | None = None,
    threads: int | None = None,
) -> Basis:
    """The polynomials of this degree that solve L u = 0 up to a Taylor remainder.

    `center` is a point (the origin by default) or an array (n_cells, d). `scale` is a number, or
    one per axis, per cell or both. A `source` adds a particular solution. `field` defaults to
    doubles. `pivot` fixes the derivative to solve for, such as (2, 0); by default each cell gets
    the safest one, or an orthogonal factorisation.
    """
    plan = Plan.of(operator, degree, source, field, pivot, ansatz)
    return plan.build(plan.read_cells(center, scale), threads)
