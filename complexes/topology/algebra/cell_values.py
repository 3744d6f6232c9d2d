"""What chains and cochains have in common: a read-only number for each cell of one degree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Rational
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from complexes.support.arrays import NumberArray, frozen, whole_number
from complexes.support.errors import Error
from complexes.topology.algebra.by_labels import values_from_dict
from complexes.topology.algebra.coefficients import checked_values, dot_exactly, residues, whole_values
from complexes.topology.cell_tables import values_html
from complexes.topology.incidence import Incidence

C = TypeVar("C", bound=Incidence)

#: A number for each cell, one number for all, or a dict by cell.
ValuesLike: TypeAlias = ArrayLike | Rational | Sequence[Rational] | Mapping[Any, Any]


class CellValues(Generic[C]):
    """The base of `Chain` and `Cochain`."""

    __array_ufunc__ = None  # So that NumPy leaves `np.float64(2) * c` and `array @ chain` to our operators.
    _values: NumberArray

    def __init__(self, complex: C, degree: int, values: Any, name: str) -> None:
        if not isinstance(complex, Incidence):
            raise Error(f"a {name} lives on a complex or a mesh, not on a {type(complex).__name__}")
        self._complex = complex
        self._degree = whole_number(degree, "the degree")
        if not 0 <= degree <= complex.dim and np.size(values):
            raise Error(f"there are no cells of degree {degree}: the degrees run from 0 to {complex.dim}")
        if isinstance(values, Mapping):
            values = values_from_dict(complex, degree, values, name)
        self._values = checked_values(values, complex.count(degree), degree, name)
        if complex.modulus:
            whole = whole_values(self._values, f"a {name} modulo {complex.modulus}")
            self._values = frozen(residues(whole, complex.modulus))

    @property
    def complex(self) -> C:
        """The complex or mesh that it lives on."""
        return self._complex

    @property
    def degree(self) -> int:
        """The dimension of its cells."""
        return self._degree

    @property
    def values(self) -> NumberArray:
        """``(count(degree),)``, read-only."""
        return self._values

    def _paired(self, values: NumberArray) -> Any:
        """The sum of the products with these values, in the complex's coefficients."""
        total = dot_exactly(values, self._values)
        return total % self._complex.modulus if self._complex.modulus else total

    def __radd__(self, other: int) -> Self:
        return self if isinstance(other, int) and other == 0 else NotImplemented  # The start of `sum`.

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, cells: Any) -> Any:
        return self._values[cells]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NumberArray:
        return np.array(self._values, dtype=dtype, copy=copy)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        frozen(self._values)

    def _repr_html_(self) -> str:
        return values_html(self)
