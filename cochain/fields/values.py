"""The one place where users' fields, coefficients and boundary data become values.

A field is a constant, a callable ``f(x, y[, z])`` on arrays, a sympy expression, or a `Field`. Tuples of
these are vectors, and tuples of tuples are tensors. Data that belong to cells may also be an array with an
entry per cell, a dict by region tag, or a top-degree cochain. Boundary data are a field or a dict by tag.
"""

from __future__ import annotations

import functools
import inspect
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cochain.cochains import Cochain, check_matches
from complexes import ChainComplex, Error, Mesh
from complexes.support.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    NumberArray,
    copied,
    first_not_finite,
    numbers,
    point_text,
    unmasked,
)
from complexes.support.errors import listing

Shape: TypeAlias = tuple[int, ...]

#: A constant, a function ``f(x, y[, z])``, a sympy expression, a `Field`, or a tuple of those. Where it belongs to
#: cells, also an array with an entry per cell, a dict by region tag, or a cochain. Users' functions and sympy have no
#: static types, so the alias documents, and `Sampler` and `CellField` check.
FieldLike: TypeAlias = Any
#: None, a field for the whole boundary, or a dict of fields by tag or by tuple of tags.
BoundaryData: TypeAlias = FieldLike | Mapping[Any, FieldLike] | None

AXES = ("x", "y", "z")

#: No vector or tensor has more components than this along one axis, so anything longer has an entry for each point
#: or cell.
MAX_COMPONENTS = 16
#: How far from symmetric a material may be, relative to its diagonal. Single-precision data are no better.
SYMMETRY_RTOL = 1e-6


class Field(ABC):
    """A field object, called on ``(m, dim)`` points. Subclass it to pass your own in that style.

    Examples
    --------
    >>> import cochain, complexes
    >>> class Radius(Field):
    ...     def __call__(self, points):
    ...         return np.linalg.norm(points, axis=1)
    >>> cochain.integrate(complexes.grid(2), 0, Radius()).values
    array([0. , 0.5, 1. ])
    """

    @abstractmethod
    def __call__(self, points: Any) -> NumberArray:
        """Return the values at points.

        Parameters
        ----------
        points : (m, dim)

        Returns
        -------
        (m,) or (m, dim)
            A scalar or a vector for each point.
        """


def snapshot(field: FieldLike | BoundaryData) -> FieldLike:
    """A field or boundary data that later changes to the user's arrays, lists and dicts cannot reach.

    Functions, sympy expressions and cochains stay as they are. A function may read variables that change, so
    whatever outlives the user's call must keep its values, and not the function.
    """
    return copied(field)


def _is_symbolic(field: object) -> bool:
    return any(str(kind.__module__).startswith("sympy.") for kind in type(field).__mro__)


def expressions_of(field: FieldLike) -> Any:
    """The field as nested lists of sympy expressions if it is symbolic throughout, and otherwise None."""
    if _is_symbolic(field):
        if getattr(field, "is_Matrix", False):
            return list(field) if 1 in field.shape else field.tolist()
        return field.tolist() if hasattr(field, "tolist") else field

    if isinstance(field, tuple | list) and len(field) <= MAX_COMPONENTS:
        parts = [part if isinstance(part, int | float) else expressions_of(part) for part in field]
        has_only_numbers = all(isinstance(part, int | float) for part in parts)
        if all(part is not None for part in parts) and not has_only_numbers:
            return parts
    return None


def coordinate_symbols(expression: Any, dim: int, name: str) -> list[Any]:
    """The symbols that stand for the coordinates in a sympy expression, found by their names."""
    import sympy

    undefined = expression.atoms(sympy.core.function.AppliedUndef)
    if undefined:
        raise Error(f"{name} holds the undefined function {min(map(str, undefined))}")
    used = {str(symbol): symbol for symbol in expression.free_symbols}
    unknown = sorted(set(used) - set(AXES[:dim]))
    if unknown:
        raise Error(f"{name} depends on {listing(unknown)}, but the coordinates are {listing(AXES[:dim])}")

    named = [used.get(axis, sympy.Dummy()) for axis in AXES[:dim]]
    return named + [sympy.Dummy() for _ in range(dim - len(named))]


def _called(function: Callable[..., Any], name: str, points: FloatArray) -> Any:
    """A user's function at the points. It gets copies of the coordinates, so it may write to them."""
    try:
        return function(*np.array(points.T, order="C"))
    except Error:
        raise
    except (TypeError, ValueError) as reason:
        raise Error(
            f"{name} failed on arrays of coordinates ({reason}). It gets many points at once, so use np.sin and "
            "np.where rather than math.sin and if, and return components in a tuple"
        ) from reason


def _function_of(field: FieldLike, dim: int, name: str) -> Callable[[FloatArray], Any]:
    """From points to the field's values, nested by component, with constants left as they are."""
    if isinstance(field, Field):
        return lambda points: np.moveaxis(unmasked(field(points), f"the values of {name}"), 0, -1)
    if isinstance(field, str | bytes | Mapping | Cochain) or field is None:
        advice = "; to use a formula, pass cochain.formula(text)" if isinstance(field, str) else ""
        raise Error(f"{name} must be a number, a function or a sympy expression, not {type(field).__name__}{advice}")

    if _is_symbolic(field):
        import sympy

        field = expressions_of(field)
        if not isinstance(field, list):
            field = sympy.lambdify(coordinate_symbols(field, dim, name), field, ["scipy", "numpy"])

    if callable(field):
        try:
            inspect.signature(field).bind(*range(dim))
        except TypeError:
            raise Error(f"{name} must take {dim} arguments, an array for each coordinate") from None
        except ValueError:  # It has no signature to inspect.
            pass
        return functools.partial(_called, field, name)

    if isinstance(field, tuple | list):
        parts = [_function_of(part, dim, name) for part in field]
        return lambda points: [part(points) for part in parts]
    constant = numbers(field, name, allow_complex=True).copy()
    return lambda points: constant[..., None]


def _stacked(values: Any, count: int, name: str) -> NumberArray:
    """Nested components as one array, with the points along its last axis."""
    if isinstance(values, tuple | list):
        parts = [_stacked(part, count, name) for part in values]
        if len({part.shape for part in parts}) != 1:
            raise Error(f"{name} has the wrong shape: its components differ in shape, or there are none")
        return np.stack(parts)

    array = numbers(values, f"the values of {name}", allow_complex=True)
    if array.ndim and array.shape[-1] not in (1, count):
        if array.ndim > 1 and len(array) == count:  # A row for each point.
            return np.moveaxis(array, 0, -1)
        array = array[..., None]  # A constant vector or tensor.
    return np.broadcast_to(array, (*array.shape[:-1], count))


def _shape_text(shape: Shape) -> str:
    if len(shape) > 1:
        return "a " + " x ".join(map(str, shape)) + " tensor"
    return f"a vector of {shape[0]} components" if shape else "a scalar"


def is_constant(field: FieldLike) -> bool:
    """Whether the field is plainly the same everywhere."""
    if isinstance(field, tuple | list):
        return all(map(is_constant, field))
    if _is_symbolic(field):
        return not field.free_symbols
    return isinstance(field, int | float | complex | np.number | np.ndarray)


class Sampler:
    """A field that is ready to be evaluated, with its shape and its values checked at every call.

    Parameters
    ----------
    field
        Any field.
    dim
        The number of coordinates.
    shapes
        The shapes that a value may have. The constant 0 takes the first.
    name
        What to call the field in errors.
    real
        Raise `Error` for complex values.
    """

    def __init__(self, field: FieldLike, dim: int, shapes: tuple[Shape, ...], name: str, *, real: bool = True) -> None:
        self.constant = is_constant(field)
        self.zero = isinstance(field, int | float | np.number) and bool(field == 0)
        self._function = _function_of(np.zeros(shapes[0]) if self.zero else field, dim, name)
        self._shapes = shapes
        self._name = name
        self._real = real

    def _accepted_shape(self, shape: Shape) -> Shape:
        """The allowed shape that values of this one have. A scalar and a vector of one component are the same."""
        if shape in self._shapes:
            return shape
        if shape in ((), (1,)):
            for allowed in self._shapes:
                if allowed in ((), (1,)):
                    return allowed
        wanted = " or ".join(map(_shape_text, self._shapes))
        raise Error(f"{self._name} has the wrong shape: it must be {wanted}, but is {_shape_text(shape)}")

    def __call__(self, points: FloatArray) -> NumberArray:
        """The values at ``(..., dim)`` points, of shape ``(..., *shape)``."""
        flat = points.reshape(-1, points.shape[-1])
        count = len(flat)
        if count == 0:
            return np.zeros((*points.shape[:-1], *self._shapes[0]))

        # Repeat a few points, so that their number cannot be mistaken for a number of components.
        if count <= MAX_COMPONENTS:
            flat = np.resize(flat, (MAX_COMPONENTS + 1, flat.shape[1]))
        with np.errstate(all="ignore"):
            by_component = _stacked(self._function(flat), len(flat), self._name)
        values = np.moveaxis(by_component, -1, 0)[:count]

        shape = self._accepted_shape(values.shape[1:])
        if self._real and values.dtype.kind == "c":
            raise Error(f"{self._name} must be real, but has complex values")
        row = first_not_finite(values)
        if row is not None:
            raise Error(f"{self._name} is not finite (NaN or infinite) at {point_text(flat[row])}")
        return values.reshape(*points.shape[:-1], *shape)


def as_tensors(values: FloatArray, rank: int, dim: int) -> FloatArray:
    """Scalars (rank 0) as multiples of the identity; tensors (rank 2) as they are."""
    return values if rank else values[..., None, None] * np.eye(dim)


def tagged_cells(K: ChainComplex, tags: Any, k: int, name: str) -> IntArray:
    """The cells of a tag, or of a tuple of tags, which must have dimension k."""
    chosen = np.zeros(K.counts[k], bool)
    for key in tags if isinstance(tags, tuple | list | set | frozenset) else (tags,):
        tag = K.tags[str(key) if isinstance(key, int | np.integer) else key]
        if tag.dim != k:
            fitting = listing(n for n, t in K.tags.items() if t.dim == k)
            raise Error(
                f"{name} needs a tag of {k}-cells, but {key!r} holds {tag.dim}-cells; those that fit: {fitting}"
            )
        chosen[tag.cells] = True
    return np.flatnonzero(chosen)


class CellField:
    """Data over the top cells: a field, an array per cell, a dict by region tag, or a top-degree cochain.

    Parameters
    ----------
    mesh, field, shapes, name
        As for `Sampler`.
    complete
        Raise `Error` for a dict that leaves out a cell. Otherwise the value there is zero.

    Attributes
    ----------
    cellwise : bool
        Whether it is constant in each cell.
    zero : bool
        Whether it is the constant 0.
    """

    def __init__(self, mesh: Mesh, field: FieldLike, shapes: tuple[Shape, ...], name: str, *, complete: bool = False):
        self._shapes = shapes
        self._dim = mesh.space_dim
        if isinstance(field, Cochain):
            check_matches(field, mesh, mesh.dim, name)
            field = numbers(field.values, name) / mesh.measures(mesh.dim)
        if not isinstance(field, list | tuple):
            field = unmasked(field, name)  # Also reads an array from a file.

        # The data are a table with a row for each cell, or a field for each region, or one field for all.
        self._table = _per_cell(field, mesh.counts[-1], shapes, name)
        self._parts: list[Sampler] = []
        self._region: IntArray | None = None
        if isinstance(field, Mapping):
            self._split(mesh, field, name, complete)
        elif self._table is None:
            self._parts = [Sampler(field, self._dim, shapes, name)]

        self.cellwise = all(part.constant for part in self._parts)
        self.zero = self._table is None and all(part.zero for part in self._parts)

    def _split(self, mesh: Mesh, regions: Mapping[Any, FieldLike], name: str, complete: bool) -> None:
        """Make a sampler for each region, and record which serves each cell, with -1 for none."""
        self._region = np.full(mesh.counts[-1], -1)
        keys = list(regions)
        for number, (key, field) in enumerate(regions.items()):
            cells = tagged_cells(mesh, key, mesh.dim, name)
            twice = cells[self._region[cells] >= 0]
            if len(twice):
                other = keys[self._region[twice[0]]]
                raise Error(f"{name} is given twice in cell {twice[0]}: the tags {other!r} and {key!r} overlap")
            self._region[cells] = number
            self._parts.append(Sampler(field, self._dim, self._shapes, f"{name}[{key!r}]"))

        missing = np.flatnonzero(self._region < 0)
        if complete and len(missing):
            known = listing(key for key, tag in mesh.tags.items() if tag.dim == mesh.dim)
            raise Error(f"{name} has no value in cell {missing[0]}; the tags of regions are: {known}")

    def __call__(self, points: FloatArray, cells: IntArray) -> FloatArray:
        """The values at ``(m, q, dim)`` points, of which row ``i`` lies in ``cells[i]``: ``(m, q, *shape)``."""
        if self._table is not None:
            return np.broadcast_to(self._table[cells, None], (*points.shape[:2], *self._table.shape[1:]))
        if self._region is None:
            return self._parts[0](points)

        region = self._region[cells]
        found = {r: self._parts[r](points[region == r]) for r in np.unique(region[region >= 0])}

        # If any region has a tensor, the scalars of the others become multiples of the identity.
        shape = max((v.shape[2:] for v in found.values()), key=len, default=self._shapes[0])
        values = np.zeros((*points.shape[:2], *shape))
        for r, part in found.items():
            values[region == r] = part if part.shape[2:] == shape else as_tensors(part, 0, self._dim)
        return values


def _is_numeric_array(field: FieldLike) -> bool:
    """Whether this is an array, or a list that starts with numbers and not with functions."""
    return isinstance(field, np.ndarray) or (isinstance(field, list) and is_constant(field[:MAX_COMPONENTS]))


def is_by_cell(field: FieldLike, mesh: Mesh) -> bool:
    """Whether `CellField` would take this as an array with an entry for each top cell."""
    if not _is_numeric_array(field):
        return False
    shape = np.shape(field)
    n = mesh.space_dim
    return shape[:1] == (mesh.counts[-1],) and shape not in ((n,), (n, n))


def _per_cell(field: FieldLike, count: int, shapes: tuple[Shape, ...], name: str) -> FloatArray | None:
    """The array as a row for each cell, or None if it is one value for all."""
    if not _is_numeric_array(field):
        return None
    table = numbers(field, name)
    if table.shape in (*shapes, ()):
        return None

    if table.shape[:1] != (count,) or table.shape[1:] not in shapes:
        wanted = " or ".join(map(_shape_text, shapes))
        raise Error(f"{name} has the wrong shape, {table.shape}: it must be {wanted}, or one for each of {count} cells")
    cell = first_not_finite(table)
    if cell is not None:
        raise Error(f"{name} is not finite (NaN or infinite) in cell {cell}")
    return table.copy()


class Material(CellField):
    """A coefficient that is a positive scalar or a symmetric positive definite tensor, checked where used.

    A call returns ``(m, q)`` scalars or ``(m, q, dim, dim)`` tensors.
    """

    def __init__(self, mesh: Mesh, field: FieldLike, name: str = "material", *, scalar: bool = False) -> None:
        n = mesh.space_dim
        super().__init__(mesh, field, ((),) if scalar else ((), (n, n)), name, complete=True)
        self._name = name

    def __call__(self, points: FloatArray, cells: IntArray) -> FloatArray:
        values = super().__call__(points, cells)
        checked = values[:, :1] if self.cellwise else values
        good = checked > 0 if values.ndim == 2 else _is_positive_definite(checked)
        if not good.all():
            row, point = np.argwhere(~good)[0]
            kind = "positive" if values.ndim == 2 else "symmetric positive definite (SPD)"
            raise Error(f"{self._name} must be {kind}, but in cell {cells[row]} it is {values[row, point].tolist()}")
        return values


def _is_positive_definite(tensors: FloatArray) -> BoolArray:
    n = tensors.shape[-1]
    a = np.moveaxis(tensors, (-2, -1), (0, 1)).copy()  # a[i, j] is that entry of every tensor.
    good = np.ones(tensors.shape[:-2], bool)
    for i in range(n):
        for j in range(i):
            good &= np.abs(a[i, j] - a[j, i]) <= SYMMETRY_RTOL * np.sqrt(np.abs(a[i, i] * a[j, j]))

    # Gaussian elimination meets only positive pivots just if the matrix is positive definite.
    for i in range(n):
        good &= a[i, i] > 0
        pivot = np.where(good, a[i, i], 1)
        a[i + 1 :, i + 1 :] -= a[i + 1 :, i, None] * (a[i, i + 1 :] / pivot)
    return good


@dataclass(frozen=True, eq=False)
class BoundaryPart:
    """The faces on which one field is imposed, and what to call it in errors."""

    faces: IntArray
    field: FieldLike
    name: str


def trace_shapes(dim: int, k: int, space_dim: int | None = None) -> tuple[Shape, ...]:
    """What boundary data for a k-cochain may be: a vector, or on faces also its outward component alone."""
    vector = (space_dim or dim,)
    return (vector, ()) if k == dim - 1 else (vector,)


def face_parts(mesh: Mesh, **conditions: BoundaryData) -> dict[str, list[BoundaryPart]]:
    """The parts of each named condition: None, a field for the whole boundary, or a dict by tag.

    A key may be a tuple of tags, and their faces may be inside the mesh. No face may have two conditions.
    """
    k = mesh.dim - 1
    taken = np.full(mesh.counts[k], -1)
    names: list[str] = []
    parts: dict[str, list[BoundaryPart]] = {}
    for kind, data in snapshot(conditions).items():
        if isinstance(data, Mapping):
            parts[kind] = [BoundaryPart(tagged_cells(mesh, t, k, kind), f, f"{kind}[{t!r}]") for t, f in data.items()]
        else:
            parts[kind] = [] if data is None else [BoundaryPart(mesh.boundary_cells(k), data, kind)]

        for part in parts[kind]:
            twice = part.faces[taken[part.faces] >= 0]
            if len(twice):
                raise overlapping_conditions(twice[0], names[taken[twice[0]]], part.name)
            taken[part.faces] = len(names)
            names.append(part.name)
    return parts


def overlapping_conditions(face: int, first: str, second: str) -> Error:
    """The error for a face that has two conditions."""
    return Error(
        f"boundary conditions overlap: face {face} has both {first} and {second}; give each by tags that share no face"
    )


def boundary_parts(mesh: Mesh, **conditions: BoundaryData) -> dict[str, list[BoundaryPart]]:
    """As `face_parts`, but a tag off the boundary raises `Error`."""
    parts = face_parts(mesh, **conditions)
    for part in itertools.chain.from_iterable(parts.values()):
        inside = part.faces[~np.isin(part.faces, mesh.boundary_cells(mesh.dim - 1))]
        if len(inside):
            raise Error(
                f"{part.name} is a boundary condition, but its face {inside[0]} is inside the mesh; "
                "complexes.cut(mesh, tag) opens the mesh there"
            )
    return parts
