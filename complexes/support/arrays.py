"""Users' arrays made safe: checked, copied, and read-only from then on."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from complexes.support.errors import Error

FloatArray: TypeAlias = NDArray[np.floating[Any]]
IntArray: TypeAlias = NDArray[np.integer[Any]]
BoolArray: TypeAlias = NDArray[np.bool_]
#: Numbers whose type the data decide: real, complex, integer, or Python's own integers and fractions as objects.
NumberArray: TypeAlias = NDArray[Any]
#: The bytes of a file, for a kernel to scan.
ByteArray: TypeAlias = NDArray[np.uint8]
Sparse: TypeAlias = Any  # a scipy.sparse.csr_array; SciPy ships no annotations
#: A user's matrix: dense, or sparse in any format.
MatrixLike: TypeAlias = ArrayLike | Sparse

A = TypeVar("A", bound=NumberArray)

EPS = float(np.finfo(np.float64).eps)


def frozen(array: A) -> A:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


def _has_mask(values: Any) -> bool:
    """Whether any entry is masked, in an array or in nested lists of arrays."""
    if isinstance(values, np.ndarray):
        return hasattr(values, "mask") and bool(np.ma.is_masked(values))
    if isinstance(values, list | tuple):
        kinds = set(map(type, values))
        if kinds <= {list, tuple}:  # Many short rows are looked through at once.
            return bool(kinds) and _has_mask(list(itertools.chain.from_iterable(values)))
        is_plain = all(kind is np.ndarray or issubclass(kind, int | float | str | np.generic) for kind in kinds)
        return not is_plain and any(map(_has_mask, values))
    return _is_foreign_array(values) and _has_mask(np.asanyarray(values))


def _is_foreign_array(values: Any) -> bool:
    """Whether this is an array of pandas or xarray, a variable in a file, or the like."""
    kind = type(values)
    return hasattr(kind, "__array__") and hasattr(values, "dtype") and not issubclass(kind, np.ndarray | np.generic)


def unmasked(values: Any, name: str) -> Any:
    """`values`, which must have no masked entries. NumPy would drop the mask, and take the fill values for data.

    A variable in a file, such as netCDF4's, is read.
    """
    if _is_foreign_array(values):
        values = np.asanyarray(values)
    if _has_mask(values):
        raise Error(
            f"{name} must have no masked entries, whose fill values are not data; give them values, for instance "
            "with numpy.ma.filled(values[:], 0)"
        )
    return np.asarray(values) if isinstance(values, np.ndarray) else values


def numbers(values: Any, name: str, *, allow_complex: bool = False) -> NumberArray:
    """`values` as float64 (or complex128), not copied if they already are."""
    values = unmasked(values, name)
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as reason:
        raise Error(f"{name} must be a rectangular array of numbers: {reason}") from None
    if array.dtype.kind == "c" and allow_complex:
        return array.astype(np.complex128, copy=False)
    if array.dtype.kind not in "biuf":
        raise Error(f"{name} must hold real numbers, not values of type {array.dtype}")
    return array.astype(np.float64, copy=False)


def copied(data: Any) -> Any:
    """A copy of all the arrays, sparse matrices, lists, tuples, sets and dicts in `data`, however they are nested.

    Anything else is shared with the original, and so is an array that nobody can write to.
    """
    if isinstance(data, np.ndarray):
        is_constant = type(data) is np.ndarray and data.flags.owndata and not data.flags.writeable
        return data if is_constant else data.copy()
    if isinstance(data, Mapping):
        return {key: copied(value) for key, value in data.items()}
    if isinstance(data, list):
        return [item if isinstance(item, float | int) else copied(item) for item in data]
    if isinstance(data, tuple):
        items = [copied(item) for item in data]
        return data._make(items) if hasattr(data, "_make") else tuple(items)
    if isinstance(data, set) or sp.issparse(data):
        return data.copy()
    if hasattr(data, "as_immutable"):  # A sympy matrix can be changed in place.
        return data.as_immutable()
    if _is_foreign_array(data):
        return np.asanyarray(data).copy()
    return data


def by_parts(function: Callable[[NumberArray], NumberArray], values: NumberArray) -> NumberArray:
    """A real function of real values, or of the real and the imaginary parts of complex ones in turn."""
    return function(values.real) + 1j * function(values.imag) if values.dtype.kind == "c" else function(values)


def pair_by_parts(
    function: Callable[[NumberArray], tuple[Any, ...]], values: NumberArray
) -> tuple[NumberArray, NumberArray]:
    """As `by_parts`, for the first two results of a function."""
    if values.dtype.kind != "c":
        return function(values)[:2]
    real = function(values.real)
    imaginary = function(values.imag)
    return real[0] + 1j * imaginary[0], real[1] + 1j * imaginary[1]


def first_not_finite(array: NumberArray) -> int | None:
    """The first row that holds NaN or an infinity, if there is one."""
    finite = np.isfinite(array)
    if finite.all():
        return None
    return int(np.argmin(finite.reshape(len(array), -1).all(axis=1))) if array.ndim else 0


def as_points(points: Any, dim: int | None = None, name: str = "points") -> FloatArray:
    """Finite points as a contiguous ``(n, dim)`` float64 array, not copied if they already are."""
    array = numbers(points, name)
    if array.ndim == 1 and (dim in (None, 1) or array.size == 0):
        array = array.reshape(-1, dim or 1)
    if array.ndim != 2 or array.shape[1] == 0 or dim not in (None, array.shape[1]):
        raise Error(f"{name} must have shape (n, {dim or 'dim'}), one point a row, not {array.shape}")
    row = first_not_finite(array)
    if row is not None:
        raise Error(f"{name} must be finite, but point {row} is {array[row].tolist()} (NaN or infinite)")
    return np.ascontiguousarray(array)


def integers(values: Any, name: str) -> IntArray:
    """`values` as an integer array. Floats pass if they are whole numbers."""
    values = unmasked(values, name)
    try:
        array = np.asarray(values)
    except ValueError as reason:
        raise Error(f"{name} must be a rectangular array of integers: {reason}") from None
    if array.dtype.kind == "i":
        return array
    real = numbers(array, name)
    # Above 2⁵³ every float is whole, so it says nothing of the integer that was meant.
    limit = 2.0**63 if array.dtype.kind in "buO" else 2.0**53
    bad = ~(np.abs(real) < limit) | (real != np.round(real))
    if bad.any():
        raise Error(f"{name} must hold integers that fit in 64 bits, but holds {array[bad].flat[0]}")
    return array.astype(np.int64)


def whole_number(value: Any, name: str, least: int | None = None) -> int:
    """An integer argument, at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise Error(f"{name} must be an integer, not {value!r}")
    if least is not None and value < least:
        raise Error(f"{name} must be at least {least}, not {value}")
    return int(value)


def index_type(size: int) -> type[np.signedinteger[Any]]:
    """The smaller of int32 and int64 that can count to `size`."""
    return np.int32 if size < 2**31 else np.int64


def point_text(point: NumberArray) -> str:
    """A point as it reads in a message."""
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"
