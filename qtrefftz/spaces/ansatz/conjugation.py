"""The equation that is left for P, where the functions are w·P.

Write w = exp(a) Π b_i^α_i. Every derivative of w·P is then w times a sum of terms n / Π b_i^k_i,
with whole k_i and numerators n that have no pole. Multiplying by the highest powers of the b_i
clears the poles, and those of L and of a with them. Where a b_i vanishes that gives a singular
point, and Frobenius's series.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np

from qtrefftz.constraints.inference import infer_field
from qtrefftz.constraints.problem import Equation
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.linear import Term, linear_form
from qtrefftz.expressions.nodes import (
    EULER,
    MINUS_ONE,
    ONE,
    ZERO,
    Node,
    Op,
    add,
    derivative,
    multiply,
    negate,
    number,
    polynomial_degree,
    power,
    subtract,
    walk,
)

Powers = dict[Node, Node]
"""A product, as the exponent of each base. An exponential has the base `EULER`."""
Fractions = list[tuple[tuple[int, ...], Node]]
"""A sum, as pairs: the powers of the b_i in a denominator, and the numerator."""


def conjugate(
    factor: Node,
    equations: Sequence[Equation],
    sources: Sequence[Node] | None,
    variables: tuple[str, ...],
) -> tuple[list[Equation], list[Node] | None]:
    """From L u = f to w⁻¹ L (w P) = f/w, without poles."""
    if factor is ZERO:
        raise ValueError("the factor is zero")
    conjugation = _Conjugation(factor, [c for e in equations for c in e.values()], variables)
    cleared = list(map(conjugation.cleared, equations))
    if sources is None:
        return [equation for equation, _ in cleared], None
    parts = zip(sources, cleared, strict=True)
    return [e for e, _ in cleared], [conjugation.source(f, top) for f, (_, top) in parts]


class _Conjugation:
    def __init__(self, factor: Node, coefficients: list[Node], variables: tuple[str, ...]) -> None:
        self.variables, self.powers = variables, _powers(factor)
        growth, varying = self.powers.get(EULER, ZERO), self.powers.items()
        found = [{self._unsigned(base): exponent} for base, exponent in varying if base.varies]
        found += self._denominators([growth])
        # A factor without zeros and poles has no singular point to offer to those of L.
        found += self._denominators(coefficients) if found else []
        self.exponents: Powers = reduce(_merged, found, {})
        self.bases = list(self.exponents)
        self.slopes = {x: self._differentiate(self._fractions(growth), x, {}) for x in variables}
        self.derivative = cache(self._derivative)

    def _is_polynomial(self, node: Node) -> bool:
        return bool(polynomial_degree(node, len(self.variables)))

    def _unsigned(self, base: Node) -> Node:
        """|b| has the logarithmic derivative of a real b, and no series where that vanishes."""
        if base.op is Op.FUNCTION and base.value == "abs" and self._is_polynomial(base.args[0]):
            return base if infer_field(base.args, exact=False).backend is complex else base.args[0]
        return base

    def _denominators(self, roots: list[Node]) -> list[Powers]:
        below = (_powers(node.args[1]) for node in walk(roots) if node.op is Op.QUOTIENT)
        return [{base: ZERO} for powers in below for base in powers if self._is_tame(base)]

    def _is_tame(self, base: Node) -> bool:
        """A polynomial, or its sine or cosine, as on a sphere. Multiplying by it adds no pole."""
        is_wave = base.op is Op.FUNCTION and base.value in ("sin", "cos")
        return self._is_polynomial(base.args[0] if is_wave else base)

    def cleared(self, equation: Equation) -> tuple[Equation, list[int]]:
        """The equation for P, and the powers of the bases that it was multiplied by."""
        terms = [
            part
            for term, node in equation.items()
            for part in _times(self._fractions(node), self.derivative(term))
        ]
        top = np.array([poles for poles, _ in terms], int).max(axis=0)
        total = add(*(multiply(_product(self._raised(top - k)), node) for k, node in terms))
        form = linear_form(total, self.variables)
        return {term: form[term] for term in sorted(filter(None, form))}, top.tolist()

    def source(self, source: Node, top: Sequence[int]) -> Node:
        """Term by term, so that the factor cancels where it is written out."""
        if source.op is Op.SUM:
            return add(*(self.source(term, top) for term in source.args))
        if source.op is Op.PRODUCT and not source.args[0].varies:
            return multiply(source.args[0], self.source(source.args[1], top))
        quotient = _merged(_powers(source), _raised_to(self.powers, MINUS_ONE))
        return _product(_merged(quotient, self._raised(top)))

    def _raised(self, exponents: Sequence[int]) -> Powers:
        return {b: number(int(k)) for b, k in zip(self.bases, exponents, strict=True)}

    def _derivative(self, term: Term) -> Fractions:
        """w⁻¹ ∂^j (w P), from the derivative of one order less."""
        if not any(term.orders):
            return self._fractions(Node(Op.UNKNOWN, value=term.unknown))
        axis = int(np.flatnonzero(term.orders)[0])
        lower = tuple(n - (k == axis) for k, n in enumerate(term.orders))
        name, inner = self.variables[axis], self.derivative(Term(term.unknown, lower))
        return _collected(
            self._differentiate(inner, name, self.exponents) + _times(self.slopes[name], inner)
        )

    def _differentiate(self, fractions: Fractions, name: str, exponents: Powers) -> Fractions:
        """The derivative of these fractions times powers of the bases, over those powers."""
        parts = []
        for poles, numerator in fractions:
            parts.append((poles, derivative(numerator, name)))
            for i, base in enumerate(self.bases):
                exponent = subtract(exponents.get(base, ZERO), number(poles[i]))
                deeper = tuple(k + (j == i) for j, k in enumerate(poles))
                parts.append(
                    (deeper, multiply(multiply(exponent, derivative(base, name)), numerator))
                )
        return _collected(parts)

    def _fractions(self, node: Node) -> Fractions:
        """An expression, with its poles at the bases set apart."""
        whole = [((0,) * len(self.bases), node)]
        if node.op is Op.SUM:
            parts = [part for term in node.args for part in self._fractions(term)]
        elif node.op is Op.PRODUCT:
            parts = _times(*map(self._fractions, node.args))
        elif node.op is Op.QUOTIENT:
            below = _powers(node.args[1])
            poles = [_whole(below.get(base, ZERO)) for base in self.bases]
            rest = _product(_merged(_raised_to(below, MINUS_ONE), self._raised(poles)))
            parts = _times(self._fractions(node.args[0]), [(tuple(poles), rest)])
        else:
            return whole
        return parts if any(any(poles) for poles, _ in parts) else whole


def _times(left: Fractions, right: Fractions) -> Fractions:
    return [(tuple(np.add(k, j).tolist()), multiply(a, b)) for k, a in left for j, b in right]


def _collected(fractions: Fractions) -> Fractions:
    numerators = defaultdict(list)
    for poles, numerator in fractions:
        numerators[poles].append(numerator)
    return [(k, total) for k, terms in numerators.items() if (total := add(*terms)) is not ZERO]


def exponent_of(factor: Node) -> Node:
    """The a in w = exp(a) Π b_i^α_i."""
    return _powers(factor).get(EULER, ZERO)


def _whole(exponent: Node) -> int:
    return max(exponent.value, 0) if type(exponent.value) is int and not exponent.args else 0


def _powers(node: Node) -> Powers:
    args = node.args
    match node.op:
        case Op.PRODUCT:
            return _merged(*map(_powers, args))
        case Op.QUOTIENT:
            return _merged(_powers(args[0]), _raised_to(_powers(args[1]), MINUS_ONE))
        case Op.INTEGER_POWER:
            return _raised_to(_powers(args[0]), number(node.value))
        case Op.FUNCTION if node.value == "exp":
            return {EULER: args[0]}
        case Op.FUNCTION if node.value == "pow" and args[1].varies:
            return {EULER: multiply(args[1], FUNCTIONS["log"](args[0]))}
        case Op.FUNCTION if node.value == "pow":
            return {args[0]: args[1]}
    return {node: ONE}


def _raised_to(powers: Powers, exponent: Node) -> Powers:
    return {base: multiply(exponent, own) for base, own in powers.items()}


def _merged(left: Powers, right: Powers) -> Powers:
    merged = left | right
    for base in left.keys() & right.keys():
        cancel = left[base] is negate(right[base])
        merged[base] = ZERO if cancel else add(left[base], right[base])
    return merged


def _product(powers: Powers) -> Node:
    return reduce(multiply, (power(b, e) for b, e in powers.items() if e is not ZERO), ONE)
