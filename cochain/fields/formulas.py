"""Fields from text, such as ``"2*pi^2*cos(pi*x)"``.

The text is parsed into a tree, and each node is checked against a list of names and operators and turned into a
NumPy operation on floats. It is never executed, and nothing in it can reach an object or build a huge integer.
"""

from __future__ import annotations

import ast
import functools
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cochain.fields.values import AXES, FieldLike
from complexes import Error
from complexes.support.errors import listing

MAX_LENGTH = 4000
MAX_DEPTH = 200
MAX_CONSTANT = 1e308

_CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e}
_UNARY = "sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh exp log log10 sqrt cbrt abs sign floor ceil"
_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in _UNARY.split()},
    **{"arc" + name: (1, getattr(np, "arc" + name)) for name in ("sin", "cos", "tan")},
    "ln": (1, np.log),
    "atan2": (2, np.arctan2),
    "arctan2": (2, np.arctan2),
    "hypot": (2, np.hypot),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, np.where),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
# As they come from a word processor or a web page.
_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*", "²": "2", "³": "3"})
_SUPERSCRIPT = re.compile("[²³]+")

#: A number, the position of a coordinate in a list, or an operation with its operands.
Node = float | list[int] | tuple[Any, ...]


def _value(node: Node, coordinates: tuple[Any, ...]) -> Any:
    if isinstance(node, tuple):
        operation, *operands = node
        return np.asarray(operation(*(_value(operand, coordinates) for operand in operands)), float)
    if isinstance(node, list):
        return coordinates[node[0]]
    return node


def _components(tree: Node | _Row, coordinates: tuple[Any, ...]) -> Any:
    """The value of a scalar, or nested tuples of those of a vector or a tensor."""
    if isinstance(tree, _Row):
        return tuple(_components(item, coordinates) for item in tree.items)
    return _value(tree, coordinates)


class _Row:
    """The components of a vector, or the rows of a tensor."""

    def __init__(self, items: list[Any]) -> None:
        self.items = items


class _Formula:
    """A formula that depends on the coordinates, called as ``f(x, y[, z])``."""

    def __init__(self, text: str, tree: Node | _Row, axes_used: int) -> None:
        self._text = text
        self._tree = tree
        self._axes_used = axes_used

    def __call__(self, *coordinates: Any) -> Any:
        if len(coordinates) < self._axes_used:
            raise _refusal(self._text, f"it uses {AXES[self._axes_used - 1]}, but the mesh is {len(coordinates)}D")
        return _components(self._tree, coordinates)

    def __repr__(self) -> str:
        return f"formula({self._text!r})"


def _refusal(text: str, reason: str) -> Error:
    shown = text if len(text) <= 60 else text[:57] + "..."
    return Error(f"the formula {shown!r} is not plain mathematics that can be used here: {reason}")


class _TreeBuilder:
    """Turns Python's syntax tree into a tree of `Node`, and raises `Error` for anything but plain mathematics."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.axes_used = 0

    def _applied(self, operation: Callable[..., Any], *operands: Node) -> Node:
        """The node for an operation. One on constants is done at once, so that an overflow is reported here."""
        if not all(isinstance(operand, float) for operand in operands):
            return operation, *operands
        with np.errstate(all="ignore"):
            return self._finite(operation(*operands))

    def _finite(self, number: Any) -> float:
        if not abs(number) < MAX_CONSTANT:
            raise _refusal(self.text, "a constant in it is not a finite number below 1e308")
        return float(number)

    def components(self, node: ast.expr, rank: int = 0) -> Node | _Row:
        if isinstance(node, ast.Tuple | ast.List) and node.elts and rank < 2:
            return _Row([self.components(item, rank + 1) for item in node.elts])
        return self.scalar(node, 0)

    def scalar(self, node: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise _refusal(self.text, f"it nests more than {MAX_DEPTH} operations")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return self._finite(number)
            case ast.Name(id=name) if name in AXES:
                self.axes_used = max(self.axes_used, AXES.index(name) + 1)
                return [AXES.index(name)]
            case ast.Name(id=name) if name in _CONSTANTS:
                return _CONSTANTS[name]
            case ast.Name(id=name):
                raise _refusal(self.text, f"unknown name {name!r}; the names are x, y, z, pi and e")
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], self.scalar(operand, depth + 1))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], self.scalar(left, depth + 1), self.scalar(right, depth + 1))
            case ast.Compare(left=left, ops=ops, comparators=rest) if _is_comparison(ops):
                terms = [self.scalar(term, depth + 2) for term in (left, *rest)]
                tests = [_OPERATORS[type(op)] for op in ops]
                return self._applied(functools.partial(_between, *tests) if len(tests) == 2 else tests[0], *terms)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in _FUNCTIONS:
                    raise _refusal(self.text, f"unknown function {name!r}; there are {listing(_FUNCTIONS, 40)}")
                count, function = _FUNCTIONS[name]
                if len(arguments) != count:
                    noun = "arguments" if count > 1 else "argument"
                    raise _refusal(self.text, f"{name} takes {count} {noun}")
                return self._applied(function, *(self.scalar(argument, depth + 1) for argument in arguments))
        raise _refusal(self.text, "it may hold only numbers, x, y, z, + - * / ^ %, comparisons and functions like sin")


def _is_comparison(ops: list[ast.cmpop]) -> bool:
    """Whether these are the operators of ``a < b``, ``a < b <= c`` or the like."""
    return len(ops) <= 2 and all(type(op) in _OPERATORS for op in ops)


def _between(first: Callable[..., Any], second: Callable[..., Any], low: Any, middle: Any, high: Any) -> Any:
    return first(low, middle) & second(middle, high)


def formula(text: str) -> FieldLike:
    """The field that a formula in x, y and z stands for, safely, whoever wrote the text.

    Commas separate the components of a vector, and brackets the rows of a tensor. A comparison is 1 or 0. The
    text may have 4000 characters and nest 200 operations. Numbers are floats, so ``9^9^9^9`` fails at once.

    Parameters
    ----------
    text : str
        Numbers, x, y, z, pi and e, with ``+ - * / ^ %``, comparisons and functions such as ``sin`` and ``where``.

    Returns
    -------
    number, tuple or function
        A number or a tuple of them if it is constant, and otherwise a function ``f(x, y[, z])``.

    Raises
    ------
    complexes.Error
        If the text holds anything else, or does not parse.

    Examples
    --------
    >>> formula("2^3, pi > 3")
    (8.0, 1.0)
    >>> float(formula("where(x < y, x^2, 0)")(3, 4))
    9.0
    """
    if not isinstance(text, str):
        raise Error(f"a formula must be text, not a {type(text).__name__}")
    if len(text) > MAX_LENGTH:
        raise _refusal(text, f"it is longer than {MAX_LENGTH} characters")
    if "#" in text:  # The parser would take the rest for a comment.
        raise _refusal(text, "it holds a #")

    plain = _SUPERSCRIPT.sub(r"^\g<0> ", text).translate(_TYPOGRAPHY)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = ast.parse(" ".join(plain.split()), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _refusal(text, "it does not parse; check its brackets, and write products with *, as in 2*x") from None

    builder = _TreeBuilder(text)
    field = _Formula(text, builder.components(parsed.body), builder.axes_used)
    return field if builder.axes_used else field()
