"""The names of variables and unknowns: given by the user, or found in the equations."""

import re
from collections.abc import Mapping, Sequence

from qtrefftz import limits
from qtrefftz.equations.scope import Scope, mentioned
from qtrefftz.equations.text.tokens import spell_out
from qtrefftz.expressions import vectors
from qtrefftz.expressions.nodes import Node, Op

_USUAL = "x", "y", "z", "t"


def name_of(symbol: object) -> str:
    """The name of a string, a SymPy symbol or a SymPy function. SymPy's may be any text."""
    name = getattr(symbol, "name", None)
    if isinstance(name, str) and not isinstance(symbol, str):
        return name
    if not (isinstance(symbol, str) and symbol.isidentifier() and symbol[0] != "_"):
        raise ValueError(f"{symbol!r} is not a valid name")
    return symbol


def read_parameters(parameters: object) -> dict[str, object]:
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping):
        raise TypeError(f"parameters must be a dict of names and values, not {parameters!r:.60}")
    limits.require(len(parameters), limits.EXPONENT, "the number of parameters")
    if parameters:
        read_names(list(parameters), "parameters")
    return {name_of(key): value for key, value in parameters.items()}


def _listed(names: object) -> Sequence[object]:
    if isinstance(names, Mapping):
        raise TypeError(f"expected names, not {names!r:.60}; pass values as parameters=")
    if isinstance(names, str):
        return names.replace(",", " ").split()
    return list(names) if isinstance(names, list | tuple) else [names]


def read_names(names: object, what: str) -> tuple[str, ...]:
    found = tuple(map(name_of, _listed(names)))
    if not found or len(set(map(spell_out, found))) < len(found):
        raise ValueError(f"{what} needs one or more distinct names, not {names!r}")
    return found


def read_variables(names: object) -> tuple[str, ...]:
    found = read_names(names, "variables")
    limits.require(len(found), limits.VARIABLES, "the number of variables")
    joined = re.search(r"\b[xyztrθφ]{2,}\b", names) if isinstance(names, str) else None
    if joined:
        raise ValueError(
            f"separate the variables, as in {' '.join(joined[0])!r}, "
            f"or pass a list if {joined[0]} is one name"
        )
    return found


def default_variables(dimension: int) -> tuple[str, ...]:
    return _USUAL[:dimension] if dimension <= 4 else tuple(f"x{k + 1}" for k in range(dimension))


def _split_unknowns(unknowns: object) -> list[tuple[str, int | None]]:
    """The name of each unknown, and its length if it is a vector."""
    found: list[tuple[str, int | None]] = []
    for item in _listed(unknowns):
        vector = re.fullmatch(r"(.+)\[([1-9][0-9]{0,5})\]", item) if isinstance(item, str) else None
        found.append((name_of(vector[1]), int(vector[2])) if vector else (name_of(item), None))
    if not found:
        raise ValueError("the operator is zero: it has no unknown")
    return found


def declare_unknowns(unknowns: object, scope: Scope) -> tuple[tuple[str, ...], tuple[int, ...]]:
    """Add the unknowns to the scope. Returns all components, and how many each unknown has."""
    components: list[str] = []
    sizes = []
    for name, length in _split_unknowns(unknowns):
        size = length or 1
        limits.require(len(components) + size, limits.UNKNOWNS, "the number of unknowns")
        slots = [Node(Op.UNKNOWN, value=len(components) + k) for k in range(size)]
        scope.declare(name, vectors.stack(*slots) if length else slots[0])
        components += [f"{name}[{k}]" for k in range(size)] if length else [name]
        sizes.append(size)
    return tuple(components), tuple(sizes)


def occurring_variables(
    texts: Sequence[object], parameters: Mapping[str, object], unknowns: object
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
