"""The operator that the equations and options of a command line describe."""

import re
from argparse import Namespace
from collections.abc import Container, Hashable, Sequence
from itertools import pairwise

import qtrefftz as qt
from qtrefftz.equations.declarations import default_variables, occurring_variables
from qtrefftz.equations.scope import mentioned
from qtrefftz.equations.text.tokens import spell_out


def read_operator(arguments: Namespace, mesh: qt.Mesh | None = None) -> qt.Operator:
    equations, unknowns, variables = arguments.equations, arguments.unknowns, arguments.variables
    _require_whole(equations, unknowns)
    parameters = _parameters(arguments.parameter, mesh)
    texts = [*equations, *(vars(arguments).get(name) or "" for name in ("source", "factor"))]
    texts += [item.rpartition(":")[2] for item in vars(arguments).get("boundary", ())]
    if variables is None and mesh is not None:
        axes = default_variables(mesh.dimension)
        if occurring_variables([*texts, *axes], parameters, unknowns) == axes:
            variables = axes
    if variables is None:
        variables = occurring_variables(texts, parameters, unknowns)
    operator = qt.Operator.parse(equations, variables, unknowns, parameters)
    _require_used(parameters, texts, operator)
    return operator


def read_boundary(items: list[str], mesh: qt.Mesh) -> str | dict[Hashable, str]:
    if len(items) == 1 and ":" not in items[0]:
        return items[0]
    conditions: dict[Hashable, str] = {}
    for item in items:
        name, _, text = (part.strip() for part in item.rpartition(":"))
        key = int(name) if name.isdecimal() and name not in mesh.boundaries else name
        if not name or key in conditions:
            raise ValueError(f"expected one condition per boundary, as in 'left:u = 0': {item!r}")
        conditions[key] = text
    return conditions


def _require_whole(equations: list[str], unknowns: str) -> None:
    """The shell cuts an unquoted equation at its spaces, and the pieces may pass for a system."""
    count = sum(int(size or 1) for size in re.findall(r"[^\s,\[]+(?:\[(\d{1,9})\])?", unknowns))
    for before, after in pairwise(equations):
        is_cut = re.search(r"[-−+*/^=]$", before) or re.match(r"[*/^=]|[-−+]$", after)
        if is_cut or (len(equations) > count and re.match(r"[-−+]", after)):
            raise ValueError(
                f"{before!r} and {after!r} look like pieces of one equation; put it in quotes, "
                "or, for a system, separate the equations by ';' inside one pair of quotes"
            )


def _parameters(items: list[str], mesh: qt.Mesh | None) -> dict[str, object]:
    parameters: dict[str, object] = {}
    for item in items:
        name, has_value, value = (part.strip() for part in item.partition("="))
        if name in parameters:
            raise ValueError(f"the parameter {name} is given twice")
        if not has_value:
            import sympy

            parameters[name] = sympy.Symbol(name)
        elif ":" not in value:
            parameters[name] = value
        elif mesh is None:
            raise ValueError(f"the parameter {name} has values by subdomain, which needs --mesh")
        else:
            parameters[name] = _by_subdomain(value, mesh._subdomains)
    return parameters


def _by_subdomain(text: str, known: Container[Hashable]) -> dict[Hashable, str]:
    pieces: dict[Hashable, str] = {}
    # A value may have commas of its own, as in max(x,1).
    for piece in re.split(r",(?=[^,]*:)", text):
        name, _, value = (part.strip() for part in piece.partition(":"))
        key = int(name) if name.isdecimal() and name not in known else name
        if not value or key in pieces or name.startswith("{"):
            raise ValueError(f"expected one value per subdomain, as in left:1,right:10: {text!r}")
        pieces[key] = value
    return pieces


def _require_used(
    parameters: dict[str, object], texts: Sequence[object], operator: qt.Operator
) -> None:
    """An unused parameter is likely a slip, and its value could add a variable."""
    unused = {spell_out(name): name for name in parameters}
    names = *operator.variables, *(name.partition("[")[0] for name in operator.unknowns)
    declared = {*unused, *map(spell_out, names)}
    while texts:  # The value of a parameter may use further ones.
        found = unused.keys() & set(mentioned(texts, declared))
        texts = [parameters[unused.pop(name)] for name in found]
    if unused:
        raise ValueError(f"the equation does not use --parameter {', '.join(unused.values())}")
