"""Tables of complexes, chains and incidence matrices, in which cells are named by their vertices."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

from complexes.support.arrays import Sparse
from complexes.support.console import printable
from complexes.support.errors import Error
from complexes.support.tables import ROWS, SIDE, summary, table, with_remainder
from complexes.topology.incidence import Incidence
from complexes.topology.subsets import require_complex

_MAX_NAMED_CELLS = 10**5  # With more, listing the vertices of all cells would make a display slow.
_MAX_NAME_VERTICES = 8


def cell_names(K: Incidence, k: int, cells: Iterable[int]) -> list[str]:
    """Cells by their vertices, in an order that shows the orientation; or by number, where that is not known."""
    cells = list(cells)
    if k == 0:
        return [str(K.labels[cell]) for cell in cells]
    if not cells or not K.is_regular or K.count(k) > _MAX_NAMED_CELLS:
        return [f"#{cell}" for cell in cells]

    rows = K.vertices(k)
    names = []
    for cell in cells:
        vertices = rows[cell]
        shows_orientation = k <= 2 or len(vertices) == k + 1
        if shows_orientation and len(vertices) <= _MAX_NAME_VERTICES:
            names.append("[" + " ".join(str(K.labels[v]) for v in vertices) + "]")
        else:
            names.append(f"#{cell}")
    return names


def complex_html(K: Incidence) -> str:
    """The numbers of cells, and the tags."""
    rows: list[list[Any]] = [["cells", *(f"{count:,}" for count in K.counts)]]
    for name, tag in list(K.tags.items())[:ROWS]:
        rows.append([f"tag {name}", *(f"{len(tag):,}" if k == tag.dim else "" for k in range(K.dim + 1))])
    caption = f"{type(K).__name__} of dimension {K.dim}"
    if hasattr(K, "space_dim"):
        caption += f" in {K.space_dim}D"
        if getattr(K, "is_periodic", False):
            caption += ", periodic"
    caption += f", Euler characteristic {K.euler_characteristic}"
    return table(caption, with_remainder(rows, 1 + len(K.tags)), ["degree", *range(K.dim + 1)])


def values_html(c: Any) -> str:
    """The first values of a cochain, or the first cells of a chain, each with its vertices."""
    cells = c.cells if hasattr(c, "cells") else range(len(c))
    shown = cells[:ROWS]
    names = cell_names(c.complex, c.degree, shown)
    rows = [[cell, name, c.values[cell]] for cell, name in zip(shown, names, strict=True)]
    return table(summary(c), with_remainder(rows, len(cells)), ["cell", "vertices", "value"])


def group_html(group: Any) -> str:
    """A homology group, factor by factor. Generators are left out, since they may be costly."""
    rows = [["rank", group.rank], ["torsion", ", ".join(map(str, group.torsion)) or "none"]]
    rows.append(["coefficients", f"Z/{group.modulus}" if group.modulus else "Z"])
    return table(f"{group}, in degree {group.degree}", rows)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class IncidenceTable:
    """What `incidence_table` returns: the top left corner of ``matrix``, with its ``rows`` and ``columns`` named."""

    title: str
    matrix: Sparse
    rows: list[str]
    columns: list[str]

    def _cells(self) -> tuple[str, list[list[str]]]:
        corner = self.matrix[: len(self.rows)][:, : len(self.columns)].toarray()
        body = [[name, *(f"{x:+d}" if x else "·" for x in row)] for name, row in zip(self.rows, corner, strict=True)]
        caption = "{}, {:,} × {:,}".format(self.title, *self.matrix.shape)
        if corner.shape != self.matrix.shape:
            caption += ", of which the first {} × {}".format(*corner.shape)
        return caption, [["", *self.columns], *body]

    def __repr__(self) -> str:
        caption, rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return printable("\n".join([caption, *("  ".join(map(str.rjust, row, widths)) for row in rows)]))

    def _repr_html_(self) -> str:
        caption, (head, *rows) = self._cells()
        return table(caption, rows, head)


def incidence_table(K: Incidence, k: int, *, coboundary: bool = False) -> IncidenceTable:
    """Show an incidence matrix with each row and column named by its cell's vertices.

    Parameters
    ----------
    K : ChainComplex or Mesh
    k : int
        The degree.
    coboundary : bool
        Show ``K.coboundary(k)`` in place of ``K.boundary(k)``.

    Returns
    -------
    IncidenceTable
        It prints as text, and shows as a table in Jupyter. Of a large matrix it shows the first 30 rows and columns.

    Raises
    ------
    Error
        If the complex lacks the degree of the rows or of the columns.

    Examples
    --------
    >>> import complexes
    >>> incidence_table(complexes.simplicial(["abc"]), 1)
    boundary(1), 3 × 3
       [a b]  [a c]  [b c]
    a     -1     -1      ·
    b     +1      ·     -1
    c      ·     +1     +1
    """
    require_complex(K, "an incidence table")
    name = "coboundary" if coboundary else "boundary"
    matrix = K.coboundary(k) if coboundary else K.boundary(k)
    other = k + 1 if coboundary else k - 1
    if not 0 <= min(k, other) < K.dim:
        raise Error(f"{name}({k}) is empty: it needs cells of degrees {k} and {other}, and they run from 0 to {K.dim}")
    rows, columns = (cell_names(K, j, range(min(K.count(j), SIDE))) for j in (other, k))
    return IncidenceTable(f"{name}({k})", matrix, rows, columns)
