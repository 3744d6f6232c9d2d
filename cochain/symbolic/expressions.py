"""Users' numbers and formulas as sympy expressions. Text is never evaluated."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from cochain.fields.values import AXES
from complexes import Error
from complexes.support.arrays import whole_number

Expression: TypeAlias = Any  # sympy ships no annotations.
Matrix: TypeAlias = Any
Coordinates: TypeAlias = tuple[Expression, ...]
#: A dimension, or a list of symbols.
CoordinatesLike: TypeAlias = int | Iterable[Expression]
#: A scalar, which stands for a multiple of the identity, or a matrix, or its rows.
TensorLike: TypeAlias = Expression | Matrix
#: A row of exact coordinates for each vertex, or None for those of the mesh.
ExactPoints: TypeAlias = Sequence[Any] | Matrix | None


def coordinates(dim: int) -> Coordinates:
    """The symbols x, y and z, which every solver knows by their names; above 3D, x0, x1 and so on.

    Parameters
    ----------
    dim : int

    Returns
    -------
    tuple of sympy.Symbol

    Examples
    --------
    >>> coordinates(2)
    (x, y)
    """
    import sympy

    names = AXES[:dim] if whole_number(dim, "dim", 0) <= 3 else [f"x{i}" for i in range(dim)]
    return tuple(map(sympy.Symbol, names))


def as_coordinates(given: Any) -> Coordinates:
    """From a dimension, or a list of symbols."""
    if isinstance(given, int | np.integer):
        return coordinates(int(given))
    symbols = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(getattr(s, "is_Symbol", False) for s in symbols) or len(set(map(str, symbols))) < len(symbols):
        raise Error(f"the coordinates must be a dimension, or sympy symbols with different names, not {given!r}")
    return symbols


def expression(value: Any, name: str, symbols: Coordinates = ()) -> Expression:
    """A scalar. A symbol that is named like one of `symbols` becomes it, whatever it assumes."""
    import sympy

    try:
        result = None if isinstance(value, str | bytes | tuple | list) else sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        result = None

    if result is None or not isinstance(result, sympy.Expr) or result.is_Matrix:
        raise Error(f"{name} must be a number or a scalar sympy expression, not a {type(value).__name__}")
    if result is sympy.nan or result.is_infinite:
        raise Error(f"{name} is not finite: it is {result}")

    known = {str(symbol): symbol for symbol in symbols}
    return result.xreplace({s: known[str(s)] for s in result.free_symbols if str(s) in known})


def is_listed(value: Any) -> bool:
    """Whether it has components."""
    return isinstance(value, tuple | list) or bool(getattr(value, "shape", ()))


def vector(value: Any, count: int | None, name: str, symbols: Coordinates = ()) -> tuple[Expression, ...]:
    """So many components, from a list or a sympy row or column."""
    if not is_listed(value):
        raise Error(f"{name} must be a list of components, not a {type(value).__name__}")
    if count is not None and len(value) != count:
        raise Error(f"{name} must have {count} components, not {len(value)}")
    return tuple(expression(part, f"a component of {name}", symbols) for part in value)


def as_tensor(value: Any, size: int, name: str, symbols: Coordinates = ()) -> Matrix:
    """A symmetric matrix, from a scalar or from rows. One that is constant must be positive definite."""
    import sympy

    if is_listed(value):
        rows = value.tolist() if hasattr(value, "tolist") else value
        if len(rows) != size:
            raise Error(f"{name} must be a scalar or a {size} x {size} tensor, but has {len(rows)} rows")
        matrix = sympy.ImmutableMatrix([vector(row, size, f"a row of {name}", symbols) for row in rows])
    else:
        matrix = sympy.ImmutableMatrix(sympy.eye(size) * expression(value, name, symbols))

    if not matrix.is_symmetric() or (not matrix.free_symbols and not matrix.is_positive_definite):
        raise Error(f"{name} must be positive, or symmetric positive definite, but is {value}")
    return matrix
