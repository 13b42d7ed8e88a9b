"""Symbolic arguments for NumPy-style callables, which record what is done to them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from math import inf, isnan
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from qtrefftz.arrays import is_galois, is_instance
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.nodes import Node

if TYPE_CHECKING:
    from sympy import Expr

_SCIPY_SPECIALS = {
    "erf": "erf", "erfc": "erfc", "erfi": "erfi", "gamma": "gamma", "loggamma": "loggamma",
    "jv": "besselj", "yv": "bessely", "iv": "besseli", "kv": "besselk", "expi": "Ei",
    "hankel1": "hankel1", "hankel2": "hankel2",
}  # fmt: skip
_AIRY = "airyai", "airyaiprime", "airybi", "airybiprime"
_REDUCTIONS = "max", "min", "amax", "amin", "ptp", "sum", "prod", "mean", "median", "std", "var"
_DEGREE = nodes.divide(nodes.PI, nodes.number(180))


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: object) -> Any:
        return _apply(ufunc.__name__, *(operands[::-1] if reflected else operands))

    return method


class Expression:
    """A function of the variables. It supports arithmetic, comparisons and NumPy's ufuncs.

    Attributes:
        shape: Always (), so that `np.ones(x.shape)` and the like give a scalar.

    >>> import qtrefftz as qt
    >>> a = qt.Operator.parse("x^2*u''").terms[2,]
    >>> np.sin(a).diff("x")
    <Expression: 2*x*cos(x**2)>
    """

    shape: tuple[int, ...] = ()

    def __init__(self, node: Node, is_condition: bool = False) -> None:
        self._node, self._is_condition = node, is_condition

    def diff(self, *variables: str) -> Expression:
        """The derivative by each of the named variables in turn."""
        if not all(isinstance(name, str) for name in variables):
            raise TypeError(f"diff takes the names of variables, not {variables}")
        return Expression(reduce(nodes.derivative, variables, scalar_node(self)))

    def frozen(self) -> Expression:
        """The constant that equals this function at the centre."""
        return Expression(nodes.frozen(scalar_node(self)))

    def to_sympy(self) -> Expr:
        """The SymPy form. What depends on the cell or its centre has none."""
        from qtrefftz.expressions.symbolic import to_sympy

        return to_sympy(scalar_node(self))

    def __repr__(self) -> str:
        from qtrefftz.expressions.printing import coefficient_text

        return f"<Expression: {coefficient_text(scalar_node(self))}>"

    def astype(self, dtype: DTypeLike) -> Expression:
        """As for an array: a comparison becomes 0 or 1, and a float stays as it is."""
        if np.dtype(dtype).kind not in "fc" and not self._is_condition:
            raise TypeError(f"it rounds a coordinate to {np.dtype(dtype)}")
        return self if np.dtype(dtype).kind == "b" else Expression(scalar_node(self))

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)
    __pow__, __rpow__ = _operator(np.power), _operator(np.power, True)
    __neg__, __pos__, __abs__ = map(_operator, (np.negative, np.positive, np.absolute))
    __lt__ = __le__ = _operator(np.less)
    __gt__ = __ge__ = _operator(np.greater)
    __eq__, __ne__ = _operator(np.equal), _operator(np.not_equal)
    __and__ = __rand__ = _operator(np.logical_and)
    __or__ = __ror__ = _operator(np.logical_or)
    __invert__ = _operator(np.logical_not)
    __hash__ = object.__hash__

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches on a coordinate with if, and, or, min or max; use np.where")

    def __float__(self) -> NoReturn:
        raise TypeError("it drops to floats, as float() and math.sin do; use np.sin and the like")

    __complex__ = __int__ = __round__ = __float__

    def __setitem__(self, key: object, value: object) -> NoReturn:
        raise TypeError("it assigns to a part of an array; use np.where")

    def _sympy_(self) -> NoReturn:
        """With this error, SymPy leaves a product such as sympy.pi * x to `__rmul__`."""
        from sympy import SympifyError

        raise SympifyError(
            "a symbolic coordinate; use NumPy's functions, or pass a SymPy expression"
        )

    def __getattr__(self, name: str) -> Any:
        """NumPy applies a ufunc to an array of objects through the method of that name."""
        if name in ("real", "imag"):
            return _apply(name[:2], self)
        if name in _REDUCTIONS:
            return _reduction
        if name in FUNCTIONS:
            return partial(_apply, name, self)
        raise AttributeError(f"a symbolic coordinate has no attribute {name!r}")

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> Any:
        if method != "__call__" or options:
            raise TypeError(f"np.{ufunc.__name__} only works as a plain call, without out= or +=")
        return _apply(ufunc.__name__, *inputs)

    def __array_function__(self, function: Any, _: object, args: Any, options: Any) -> Any:
        if function.__name__ in _ARRAY_FUNCTIONS:
            return _ARRAY_FUNCTIONS[function.__name__](*args, **options)
        return function.__wrapped__(*args, **options)


def scalar_node(value: object) -> Node:
    """The node of an `Expression` or a number."""
    if isinstance(value, Expression):
        node = value._node
        return nodes.where(node, nodes.ONE, nodes.ZERO) if value._is_condition else node
    if type(value) is np.ndarray and not value.ndim:
        return scalar_node(value.item())
    if is_instance(value, "ngsolve", "CoefficientFunction"):
        raise TypeError(
            "an NGSolve CoefficientFunction cannot be expanded in a Taylor series; "
            "wrap it in qt.sampled, or give it as text or as a NumPy-style callable"
        )
    require_plain_array(value)
    if isinstance(value, str | bytes) or not hasattr(value, "__neg__"):
        raise TypeError(f"expected a number or an expression, not {value!r:.60}")
    if getattr(value, "free_symbols", None):
        raise TypeError(f"it mixes in the SymPy symbols of {value}; pass a SymPy expression")
    return nodes.number(value)


def require_plain_array(value: object) -> None:
    """Refuse another library's array, which holds samples rather than entries or coefficients."""
    is_plain = type(value) in (np.ndarray, np.matrix, np.memmap, np.ma.MaskedArray)
    if (
        getattr(value, "ndim", 0)
        and hasattr(value, "__array__")
        and not (is_plain or is_galois(value))
    ):
        raise TypeError(
            f"it is not clear what the entries of this {type(value).__name__} mean; for data known "
            "by its values use qt.sampled, and otherwise qt.per_cell, qt.taylor or a plain array"
        )


def _condition(value: object) -> Node:
    if isinstance(value, bool | np.bool_):
        return nodes.ONE if value else nodes.MINUS_ONE
    if not (isinstance(value, Expression) and value._is_condition):
        raise TypeError("a condition must be a comparison, such as x < 0")
    return value._node


def _piece(value: object) -> Node:
    """NaN marks a branch that must not be reached."""
    return nodes.UNDEFINED if isinstance(value, float) and isnan(value) else scalar_node(value)


def _apply(name: str, *operands: object) -> Any:
    if any(map(vectors.has_entries, operands)):
        for item in operands:
            require_plain_array(item)
        arrays = (np.array(item, dtype=object) for item in operands)
        return np.frompyfunc(partial(_apply, name), len(operands), 1)(*arrays)
    if all(getattr(item, "_is_condition", False) for item in operands):
        if name == "add":  # True + True is True in NumPy, but np.sum counts, and both come here.
            raise TypeError("a sum of comparisons is ambiguous; write a | b, or 1*a + 1*b to count")
        name = "logical_and" if name == "multiply" else name
    if name in _LOGIC:
        return Expression(_LOGIC[name](*map(_condition, operands)), is_condition=True)
    if name == "where":
        return Expression(nodes.where(_condition(operands[0]), *map(_piece, operands[1:])))
    args = [scalar_node(operand) for operand in operands]
    if name in _COMPARISONS:
        return Expression(nodes.COMPARISONS[_COMPARISONS[name]](*args), is_condition=True)
    if name in _ARITHMETIC or name in FUNCTIONS:
        return Expression((_ARITHMETIC.get(name) or FUNCTIONS[name])(*args))
    return _special(name, args)


def _special(name: str, args: list[Node]) -> Expression | tuple[Expression, ...]:
    from qtrefftz.expressions.symbolic import special

    if name == "airy":
        return tuple(Expression(special(function, args)) for function in _AIRY)
    if len(name) == 2 and name[1] in "01":
        name, args = name[0] + "v", [nodes.number(int(name[1])), *args]
    if name not in _SCIPY_SPECIALS:
        raise TypeError(f"the function {name} cannot be expanded in a Taylor series")
    return Expression(special(_SCIPY_SPECIALS[name], args))


_ARITHMETIC: dict[str, Callable[..., Node]] = {
    "add": nodes.add,
    "subtract": nodes.subtract,
    "multiply": nodes.multiply,
    "divide": nodes.divide,
    "power": nodes.power,
    "float_power": nodes.power,
    "negative": nodes.negate,
    "positive": lambda u: u,
    "square": lambda u: nodes.multiply(u, u),
    "reciprocal": lambda u: nodes.divide(nodes.ONE, u),
    **dict.fromkeys(["deg2rad", "radians"], lambda u: nodes.multiply(u, _DEGREE)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda u: nodes.divide(u, _DEGREE)),
}
_COMPARISONS = {
    "greater": ">", "greater_equal": ">=", "less": "<", "less_equal": "<=",
    "not_equal": "!=", "equal": "==",
}  # fmt: skip
_LOGIC: dict[str, Callable[..., Node]] = {
    **dict.fromkeys(["logical_and", "bitwise_and"], nodes.both),
    **dict.fromkeys(["logical_or", "bitwise_or"], nodes.either),
    **dict.fromkeys(["logical_not", "invert"], nodes.negate),
}


def _select(conditions: Sequence[object], choices: Sequence[object], default: object = 0) -> object:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = _apply("where", condition, choice, default)
    return default


def _piecewise(x: object, conditions: Any, pieces: Sequence[object]) -> object:
    conditions = conditions if vectors.has_entries(conditions) else [conditions]
    values = [piece(x) if callable(piece) else piece for piece in pieces]
    count = len(conditions)
    return _select(conditions[::-1], values[:count][::-1], *values[count:])


def _clip(
    x: object, a_min: object = None, a_max: object = None, *, min: object = None, max: object = None
) -> object:
    for name, bound in (("max", a_min), ("max", min), ("min", a_max), ("min", max)):
        if not (bound is None or (isinstance(bound, float) and abs(bound) == inf)):
            x = _apply(name, x, bound)
    return x


def _reduction(*args: object, **options: object) -> NoReturn:
    raise TypeError("it reduces over all points, as np.max(x) does, but sees one point at a time")


_ARRAY_FUNCTIONS: dict[str, Callable[..., object]] = {
    **dict.fromkeys(_REDUCTIONS, _reduction),
    "where": partial(_apply, "where"),
    "angle": lambda z, deg=False: _apply("degrees" if deg else "positive", _apply("arg", z)),
    "sinc": lambda x: np.sin(x * Expression(nodes.PI)) / (x * Expression(nodes.PI)),
    "select": _select,
    "piecewise": _piecewise,
    "clip": _clip,
    "zeros_like": lambda x, dtype=None: Expression(nodes.ZERO),
    "ones_like": lambda x, dtype=None: Expression(nodes.ONE),
    "full_like": lambda x, fill_value, dtype=None: fill_value,
}
