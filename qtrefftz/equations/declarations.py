"""The names of variables and unknowns: given by the user, or found in the equations."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from qtrefftz import limits
from qtrefftz.equations.scope import Scope, is_sympy, mentioned
from qtrefftz.equations.text.tokens import spell_out
from qtrefftz.expressions import vectors
from qtrefftz.expressions.nodes import Node, Op

_USUAL = "x", "y", "z", "t"


def name_of(symbol: Any) -> str:
    """The name of a string, a SymPy symbol or a SymPy function. SymPy's may be any text."""
    if not isinstance(symbol, str) and isinstance(getattr(symbol, "name", None), str):
        return symbol.name
    if not (isinstance(symbol, str) and symbol.isidentifier() and symbol[0] != "_"):
        raise ValueError(f"{symbol!r} is not a valid name")
    return symbol


def read_parameters(parameters: Any) -> dict[str, Any]:
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise TypeError(f"parameters must be a dict of names and values, not {parameters!r:.60}")
    limits.require(len(parameters), limits.EXPONENT, "the number of parameters")
    if parameters:
        read_names(list(parameters), "parameters")
    return {name_of(key): value for key, value in parameters.items()}


def _listed(names: Any) -> list[Any]:
    if isinstance(names, Mapping):
        raise TypeError(f"expected names, not {names!r:.60}; pass values as parameters=")
    if isinstance(names, str):
        return names.replace(",", " ").split()
    return list(names) if isinstance(names, list | tuple) else [names]


def read_names(names: Any, what: str) -> tuple[str, ...]:
    found = tuple(map(name_of, _listed(names)))
    if not found or len(set(map(spell_out, found))) < len(found):
        raise ValueError(f"{what} needs one or more distinct names, not {names!r}")
    return found


def read_variables(names: Any) -> tuple[str, ...]:
    found = read_names(names, "variables")
    limits.require(len(found), limits.VARIABLES, "the number of variables")
    if isinstance(names, str) and (joined := re.search(r"\b[xyztrθφ]{2,}\b", names)):
        raise ValueError(
            f"separate the variables, as in {' '.join(joined[0])!r}, "
            f"or pass a list if {joined[0]} is one name"
        )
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
    texts: Sequence[Any], parameters: Mapping[str, Any], unknowns: Any
) -> tuple[str, ...]:
    taken = [*parameters, *(name for name, _ in _split_unknowns(unknowns))]
    declared = set(map(spell_out, taken))
    seen = set(mentioned([texts, parameters], {*declared, *_USUAL}))
    found = tuple(x for x in _USUAL if x not in declared and seen & {x, f"_{x}"})
    if not (found or "'" in seen):
        raise ValueError(
            "none of x, y, z, t occurs in the equation; "
            "name its variables, or write derivatives as in u_xx"
        )
    return found or ("x",)


def names_in_sympy(
    equations: Any, parameters: Mapping[str, Any]
) -> tuple[list[Any], list[str], list[Any]]:
    """The expressions that must vanish, the undefined functions in them, and their arguments."""
    from sympy.core.function import AppliedUndef

    listed = equations if isinstance(equations, list | tuple) else [equations]
    if not all(map(is_sympy, listed)):
        raise TypeError(f"expected SymPy expressions, not {equations!r:.60}")
    sides = [e.lhs - e.rhs if getattr(e, "is_Equality", False) else e for e in listed]
    if any(hasattr(side, "tolist") for side in sides):
        entries = [e for side in sides for e in (side if hasattr(side, "tolist") else [side])]
        return names_in_sympy(entries, parameters)
    given = set(map(spell_out, parameters))
    applied = {f for e in sides for f in e.atoms(AppliedUndef) if spell_out(f.name) not in given}
    if not applied:
        raise ValueError("the operator is zero: there is no function such as u(x, y) in it")
    by_name: dict[str, Any] = {}
    for function in sorted(applied, key=str):
        if not all(arg.is_Symbol for arg in function.args):
            raise ValueError(f"the arguments of {function} must be plain variables")
        if (first := by_name.setdefault(function.name, function)).args != function.args:
            raise ValueError(f"{first} and {function} must have the same arguments")
    return sides, list(by_name), list(max((f.args for f in by_name.values()), key=len))


def require_clear_unknowns(expressions: Sequence[Any], functions: Sequence[str]) -> None:
    """A spare function that is never differentiated may well be a source or a coefficient."""
    from sympy import Derivative
    from sympy.core.function import AppliedUndef

    derivatives = {d for e in expressions for d in e.atoms(Derivative)}
    differentiated = {f.name for d in derivatives for f in d.atoms(AppliedUndef)}
    doubtful = [name for name in functions if name not in differentiated]
    if doubtful and len(functions) > len(expressions):
        raise ValueError(
            f"it is ambiguous whether to solve for {', '.join(doubtful)}; name the unknowns with "
            "unknowns=, and give each source or coefficient its value in parameters="
        )
