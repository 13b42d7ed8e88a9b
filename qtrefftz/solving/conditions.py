"""Boundary conditions, from text to their values at the points of the boundary."""

import re
from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qtrefftz.arrays import Array, Indices
from qtrefftz.equations import declarations
from qtrefftz.equations.callables import axes_of
from qtrefftz.equations.formulas import current
from qtrefftz.equations.operators import Operator
from qtrefftz.equations.text.parser import parse_equations
from qtrefftz.errors import CellError, ParseError, warn_inaccurate
from qtrefftz.expressions import vectors
from qtrefftz.expressions.linear import linear_form
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.skfem.cells import Partition, place
from qtrefftz.solving.fluxes import columns
from qtrefftz.solving.sites import Side

Boundary: TypeAlias = str | Mapping[Hashable | Callable[..., ArrayLike], str] | None
# The sine of the angle that a condition's derivative may make with the flux, as rounding.
_ALONG = 1e-6


class Condition(NamedTuple):
    """`facets` are positions among the outer ones, and `columns` as in `fluxes.columns`."""

    name: str | None
    facets: Indices
    columns: list[Node]


class BoundaryValues(NamedTuple):
    """At each point, either u = `value`, or n·A grad u = `supply` - `loss` u, or neither."""

    is_fixed: Array
    value: Array
    is_free: Array
    supply: Array
    loss: Array


def read_conditions(
    operator: Operator, boundary: Boundary, partition: Partition
) -> list[Condition]:
    count = len(partition.facets.outer)
    if isinstance(boundary, str):
        return [Condition(None, np.arange(count), _parse(operator, boundary))]
    if not isinstance(boundary, Mapping | None):
        raise TypeError(f"boundary must be text, or a dict of texts, not {boundary!r:.60}")
    conditions: list[Condition] = []
    taken = np.full(count, -1)
    for key, text in (boundary or {}).items():
        name = f"the function for {text!r:.60}" if callable(key) else f"the boundary {key!r}"
        facets = _chosen(key, operator, partition) if callable(key) else partition.named(key)
        if not len(facets):
            raise ValueError(f"{name} holds no facet of the mesh's boundary")
        if len(twice := facets[taken[facets] >= 0]):
            raise ValueError(
                f"the facet at {place(partition.midpoints[twice])} has two conditions, from "
                f"{conditions[taken[twice[0]]].name} and {name}"
            )
        taken[facets] = len(conditions)
        conditions.append(Condition(name, facets, _parse(operator, text)))
    return conditions


def _chosen(
    function: Callable[..., ArrayLike], operator: Operator, partition: Partition
) -> Indices:
    midpoints = partition.midpoints.T
    mask = np.asarray(function(*midpoints[axes_of(function, operator.variables)]))
    if mask.dtype != bool or mask.shape not in ((), midpoints.shape[1:]):
        raise TypeError("a function in boundary= must return True or False for each point")
    return np.flatnonzero(np.broadcast_to(mask, midpoints.shape[1:]))


def _normal(variable: str) -> Node:
    return Node(Op.VARIABLE, value=f"normal along {variable}")


def _parse(operator: Operator, text: str) -> list[Node]:
    if not isinstance(text, str):
        raise TypeError(f'a boundary condition is text, such as "u = 0", not {text!r:.60}')
    scope, names = operator._scope.copy(), operator.variables
    declarations.declare_unknowns(operator.unknowns, scope)
    if "n" not in names + operator.unknowns:
        # Like grad, it has no entry for time.
        scope.names["n"] = vectors.stack(*map(_normal, [x for x in names if x != "t"] or names))
    try:
        equations = parse_equations(text, scope.vocabulary, False)
    except ParseError as error:
        if not re.match(r"_?\{?n\b", error.text[error.position :]):
            raise
        reason = f"{error.reason}; a normal derivative is dot(n, grad(u))"
        raise ParseError(reason, error.text, error.position) from None
    roots = [root for equation in equations for root in np.ravel(current(equation))]
    try:
        if len(roots) != 1 or not roots[0].nonlinearity:
            raise ValueError(f"it must be one equation in {operator.unknowns[0]}")
        return columns(linear_form(roots[0], names), names)
    except ValueError as error:
        raise ValueError(f"in the boundary condition {text!r:.80}: {error}") from None


def boundary_values(
    conditions: list[Condition], side: Side, partition: Partition
) -> BoundaryValues:
    sites, conormal = side.sites, side.flux[1:-1]
    needs = (side.conductance > 0) | (side.flow < 0)

    def refuse(reason: str, where: Array) -> None:
        if len(facets := np.flatnonzero(where.any(axis=1))):
            names = [x for x in partition.mesh.boundaries if facets[0] in partition.named(x)]
            on = f" on the boundary {names[-1]!r}" if names else ""
            at = place(partition.midpoints[facets])
            raise CellError(f"{reason}, at {at}{on}", sites.owners[facets])

    given, is_given = np.zeros(side.flux.shape), np.zeros_like(needs)
    for name, facets, roots in conditions:
        rows = facets[needs[facets].any(axis=1)]
        if name and not len(rows):
            reason = f"{name} has only outflow or characteristic facets, so its condition is unused"
            warn_inaccurate(CellError(reason))
        normals = dict(zip(map(_normal, sites.names), sites.normals[:, rows], strict=True))
        values = sites.values(roots, sites.points[:, rows], rows, normals)
        given = given.astype(np.result_type(given, values), copy=False)
        given[:, rows], is_given[rows] = values, True
    refuse("a facet needs a boundary condition and has none", needs & ~is_given)
    weight, direction, rest = given[0], given[1:-1], given[-1]
    is_free = needs & direction.any(axis=0)
    is_fixed = needs & ~is_free
    refuse("the boundary condition says nothing about the unknown", is_fixed & (weight == 0))
    # The condition's derivative must be a multiple of n·A grad u, which is all that the scheme has.
    multiple = _ratio(
        (conormal * direction.conj()).sum(0), (np.abs(direction) ** 2).sum(0), is_free
    )
    across = np.linalg.norm(conormal - multiple * direction, axis=0)
    is_along = (across <= _ALONG * np.linalg.norm(conormal, axis=0)) & (side.conductance > 0)
    refuse(
        "the derivative in the boundary condition is not along the flux, which is "
        "dot(n, A*grad(u)) for div(A*grad(u))",
        is_free & ~is_along,
    )
    return BoundaryValues(
        is_fixed, _ratio(-rest, weight, is_fixed), is_free, -rest * multiple, weight * multiple
    )


def _ratio(top: Array, bottom: Array, where: Array) -> Array:
    return np.where(where, top, 0) / np.where(where, bottom, 1)
