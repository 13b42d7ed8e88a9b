"""From an operator and the arguments of a call to the problem that is solved on each cell."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from graded import as_field
from qtrefftz import limits
from qtrefftz.constraints.grading import Grading
from qtrefftz.constraints.inference import infer_field
from qtrefftz.constraints.problem import Problem
from qtrefftz.equations.scope import Scope
from qtrefftz.expressions.linear import Term
from qtrefftz.expressions.nodes import Node
from qtrefftz.expressions.tracing import Expression
from qtrefftz.series.scalars import scalars_for


class Equations(Protocol):
    """What an `Operator` holds."""

    variables: tuple[str, ...]
    unknowns: tuple[str, ...]
    _sizes: tuple[int, ...]
    _equations: Sequence[Mapping[Term, Node]]
    _sources: Sequence[Node] | None
    _scope: Scope


def pose(
    operator: Equations,
    degree: object,
    source: object = None,
    field: object = None,
    ansatz: object = None,
    stay_exact: bool = False,
) -> Problem:
    """The field is inferred if none is given: an exact one if `stay_exact` and the input allow."""
    equations, sources = operator._equations, read_sources(operator, source)
    grading = Grading((1,) * len(operator.variables), read_degrees(degree, operator))
    if ansatz is not None:
        if isinstance(ansatz, type) or not hasattr(ansatz, "_restate"):
            raise TypeError(f"expected an instance of a subclass of Ansatz, not {ansatz!r}")
        equations, sources, grading = ansatz._restate(operator, sources, degree)
    coefficients = [node for equation in equations for node in equation.values()]
    if grading.direction < 0 and any(node.varies for node in coefficients):
        raise ValueError(
            "exact polynomial solutions need constant coefficients; for variable ones, use basis"
        )
    if field is None:
        field = infer_field([*coefficients, *(sources or ())], stay_exact)
    return Problem(operator.variables, equations, sources, grading, scalars_for(as_field(field)))


def read_degrees(degree: object, operator: Equations) -> tuple[int, ...]:
    count = len(operator.unknowns)
    listed: list[Any]
    listed = list(degree) if isinstance(degree, tuple | list | np.ndarray) else [degree] * count
    if not all(isinstance(n, Integral) and not isinstance(n, bool) for n in listed):
        raise TypeError(f"degree must be a whole number, or one for each unknown, not {degree!r}")
    if min(listed, default=0) < 0:
        raise ValueError(f"degree must be 0 or more, not {degree!r}")
    limits.require(max(listed, default=0), limits.DEGREE, "the degree")
    if len(listed) == len(operator._sizes):
        listed = np.repeat(listed, operator._sizes).tolist()
    if len(listed) != count:
        raise ValueError(
            f"got {len(listed)} degrees for the unknowns {' '.join(operator.unknowns)}"
        )
    return tuple(map(int, listed))


def read_sources(operator: Equations, source: object) -> Sequence[Node] | None:
    """One right-hand side for each equation, from the argument or from the operator's text."""
    if source is None:
        return operator._sources
    if operator._sources is not None:
        raise ValueError("the equation has a right-hand side already, and another one is given")
    scope, count = operator._scope, len(operator._equations)
    if count == 1 and not (isinstance(source, list | tuple) and len(source) == 1):
        return [scope.scalar(source)]
    sources = []
    for part in source if isinstance(source, list | tuple) else [source]:
        is_taylor = (
            isinstance(part, np.ndarray)
            and part is not source
            and not any(isinstance(item, Expression) for item in part.flat[:1])
        )
        sources += [scope.scalar(part)] if is_taylor else list(np.ravel(scope.tensor(part)))
    if len(sources) != count:
        raise ValueError(f"the source has {len(sources)} components for {count} equations")
    return sources
