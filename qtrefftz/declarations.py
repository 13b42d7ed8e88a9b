"""The names of variables and unknowns: given by the user, or found in the equations."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from qtrefftz import limits
from qtrefftz.expressions import vectors
from qtrefftz.expressions.coefficients import Scope, is_sympy, mentioned, name_of
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tokens import spell_out

_USUAL = "x", "y", "z", "t"


def _listed(names: Any) -> list[Any]:
    if isinstance(names, str):
        return names.replace(",", " ").split()
    return list(names) if isinstance(names, list | tuple) else [names]


def read_names(names: Any, what: str) -> tuple[str, ...]:
    found = tuple(map(name_of, _listed(names)))
    if not found or len(set(map(spell_out, found))) < len(found):
        raise ValueError(f"{what} needs one or more distinct names, not {names!r}")
    return found


def default_variables(dimension: int) -> tuple[str, ...]:
    return _USUAL[:dimension] if dimension <= 4 else tuple(f"x{k + 1}" for k in range(dimension))


def _split_unknowns(unknowns: Any) -> list[tuple[str, int | None]]:
    """The name of each unknown, and its length if it is a vector."""
    found: list[tuple[str, int | None]] = []
    for item in _listed(unknowns):
        vector = re.fullmatch(r"(.+)\[([1-9][0-9]{0,5})\]", item) if isinstance(item, str) else None
        found.append((name_of(vector[1]), int(vector[2])) if vector else (name_of(item), None))
    if not found:
        raise ValueError("the operator is zero: it has no unknown")
    return found


def declare_unknowns(unknowns: Any, scope: Scope) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Add the unknowns to the scope. Returns all components, and how many each unknown has."""
    components: list[str] = []
    sizes = []
    for name, length in _split_unknowns(unknowns):
        size = length or 1
        limits.require(len(components) + size, limits.UNKNOWNS, "the number of unknowns")
        slots = [Node(Op.UNKNOWN, value=len(components) + k) for k in range(size)]
        scope.declare(name, vectors.stack(slots) if length else slots[0])
        components += [f"{name}[{k}]" for k in range(size)] if length else [name]
        sizes.append(size)
    return tuple(components), tuple(sizes)


def occurring_variables(
    texts: Sequence[Any], parameters: Mapping[Any, Any], unknowns: Any
) -> tuple[str, ...]:
    taken = [*map(name_of, parameters), *(name for name, _ in _split_unknowns(unknowns))]
    declared = set(map(spell_out, taken))
    seen = set(mentioned([texts, parameters], declared))
    found = tuple(x for x in _USUAL if x not in declared and seen & {x, f"_{x}"})
    if not (found or "'" in seen):
        raise ValueError(
            "none of x, y, z, t occurs in the equation; name its variables, or write derivatives as in u_xx"
        )
    return found or ("x",)


def names_in_sympy(
    equations: Any, parameters: Mapping[Any, Any]
) -> tuple[list[Any], list[str], list[Any]]:
    """The expressions that must vanish, the undefined functions in them, and their arguments."""
    from sympy.core.function import AppliedUndef

    listed = list(equations) if hasattr(equations, "tolist") else _listed(equations)
    if isinstance(equations, str) or not all(map(is_sympy, listed)):
        raise TypeError(f"expected SymPy expressions, not {equations!r:.60}")
    expressions = [item.lhs - item.rhs if item.is_Equality else item for item in listed]
    given = set(map(name_of, parameters))
    applied = {f for e in expressions for f in e.atoms(AppliedUndef) if f.name not in given}
    if not applied:
        raise ValueError("the operator is zero: there is no function such as u(x, y) in it")
    functions = sorted(applied, key=str)
    arguments = max((function.args for function in functions), key=len)
    return expressions, list(dict.fromkeys(f.name for f in functions)), list(arguments)
