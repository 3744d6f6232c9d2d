"""Compact HTML tables, which Jupyter shows in place of a repr. They are quick at any size, and escape all text."""

from __future__ import annotations

import dataclasses
import html
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from complexes.support.arrays import Array, Sparse
from complexes.support.console import printable
from complexes.support.errors import Error

if TYPE_CHECKING:
    from complexes.topology.chain_complex import ChainComplex

#: The most rows in a list, and the most rows or columns in a matrix.
ROWS, SIDE = 12, 30


def number_text(value: Any) -> str:
    """A number in a few digits, or anything else cut short."""
    text = f"{value:.6g}" if isinstance(value, float | complex | np.inexact) else str(value)
    return text if len(text) <= 120 else text[:119] + "…"


def table(caption: str, rows: Iterable[Sequence[Any]], head: Sequence[Any] = ()) -> str:
    """An HTML table whose first column names its rows."""

    def line(cells: Sequence[Any], tag: str) -> str:
        texts = [html.escape(number_text(cell)) for cell in cells]
        return f"<tr><th>{texts[0]}</th>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts[1:]) + "</tr>"

    top = f"<thead>{line(head, 'th')}</thead>" if head else ""
    body = "".join(line(row, "td") for row in rows)
    style = "caption-side:top;text-align:left;white-space:nowrap"
    return f'<table><caption style="{style}">{html.escape(caption)}</caption>{top}<tbody>{body}</tbody></table>'


def cell_names(K: ChainComplex, k: int, cells: Iterable[int]) -> list[str]:
    """Cells by their vertices, in an order that shows the orientation; or by number, where that is not known."""
    cells = list(cells)
    if k == 0:
        return [str(K.labels[cell]) for cell in cells]
    if not cells or not K.is_regular or K.count(k) > 10**5:
        return [f"#{cell}" for cell in cells]
    rows = K.vertices(k)
    return [
        "[" + " ".join(str(K.labels[v]) for v in rows[cell]) + "]"
        if (k <= 2 or len(rows[cell]) == k + 1) and len(rows[cell]) <= 8
        else f"#{cell}"
        for cell in cells
    ]


def _cut(rows: list[list[Any]], total: int) -> list[list[Any]]:
    return rows + [["⋮", f"{total - len(rows):,} more"]] * (total > len(rows))


def complex_html(K: ChainComplex) -> str:
    """The numbers of cells, and the tags."""
    rows: list[list[Any]] = [["cells", *(f"{count:,}" for count in K.counts)]]
    for name, tag in list(K.tags.items())[:ROWS]:
        rows.append([f"tag {name}", *(f"{len(tag):,}" if k == tag.dim else "" for k in range(K.dim + 1))])
    caption = f"{type(K).__name__} of dimension {K.dim}"
    if hasattr(K, "space_dim"):
        caption += f" in {K.space_dim}D" + ", periodic" * getattr(K, "is_periodic", False)
    caption += f", Euler characteristic {K.euler_characteristic}"
    return table(caption, _cut(rows, 1 + len(K.tags)), ["degree", *range(K.dim + 1)])


def _range_text(values: Array) -> str:
    if not values.size or values.dtype.kind not in "biufO":
        return ""
    return f", from {number_text(values.min())} to {number_text(values.max())}"


def _summary(c: Any) -> str:
    kind = f"{c.degree}-{type(c).__name__.lower()}"
    if hasattr(c, "cells"):
        return f"{kind} on {len(c.cells):,} of {len(c):,} cells"
    fluxes = " of fluxes" * (c.proxy == "flux" and c.degree == c.complex.dim - 1)
    return f"{kind}{fluxes} on {len(c):,} cells{_range_text(c.values)}"


def values_html(c: Any) -> str:
    """The first values of a cochain, or the first cells of a chain, each with its vertices."""
    cells = c.cells if hasattr(c, "cells") else range(len(c))
    shown = cells[:ROWS]
    names = cell_names(c.complex, c.degree, shown)
    rows = [[cell, name, c.values[cell]] for cell, name in zip(shown, names, strict=True)]
    return table(_summary(c), _cut(rows, len(cells)), ["cell", "vertices", "value"])


def group_html(group: Any) -> str:
    """A homology group, factor by factor. Generators are left out, since they may be costly."""
    rows = [["rank", group.rank], ["torsion", ", ".join(map(str, group.torsion)) or "none"]]
    rows.append(["coefficients", f"Z/{group.modulus}" if group.modulus else "Z"])
    return table(f"{group}, in degree {group.degree}", rows)


def _described(value: Any) -> Any:
    if all(hasattr(value, name) for name in ("complex", "degree", "values")):
        return _summary(value)
    if isinstance(value, np.ndarray):
        if value.size <= 8 and value.ndim == 1:
            return ", ".join(map(number_text, value))
        return f"array of shape {value.shape}{_range_text(value)}"
    if isinstance(value, tuple) and value and not isinstance(value[0], int):
        return f"{len(value)} × {type(value[0]).__name__}"
    return value


def result_html(result: Any, *properties: str) -> str:
    """The public fields of a dataclass, and then these properties of it. A tuple of records gets its own table."""
    names = [field.name for field in dataclasses.fields(result) if not field.name.startswith("_")]
    values = {name: getattr(result, name) for name in (*names, *properties)}
    text = table(type(result).__name__, [[name, _described(value)] for name, value in values.items()])
    for name, records in values.items():
        if isinstance(records, tuple) and records and dataclasses.is_dataclass(records[0]):
            rows = [[i, *dataclasses.astuple(record)] for i, record in enumerate(records[:ROWS])]
            text += table(name, _cut(rows, len(records)), ["", *(f.name for f in dataclasses.fields(records[0]))])
    return text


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
        caption += ", of which the first {} × {}".format(*corner.shape) * (corner.shape != self.matrix.shape)
        return caption, [["", *self.columns], *body]

    def __repr__(self) -> str:
        caption, rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return printable("\n".join([caption, *("  ".join(map(str.rjust, row, widths)) for row in rows)]))

    def _repr_html_(self) -> str:
        caption, (head, *rows) = self._cells()
        return table(caption, rows, head)


def incidence_table(K: ChainComplex, k: int, *, coboundary: bool = False) -> IncidenceTable:
    """``K.boundary(k)``, or ``K.coboundary(k)``, with each row and column named by its cell's vertices.

    It prints as text, and shows as a table in Jupyter. Of a large matrix it shows the first 30 rows and columns.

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
    from complexes.topology.subsets import require_complex

    require_complex(K, "an incidence table")
    name, matrix = ("coboundary", K.coboundary(k)) if coboundary else ("boundary", K.boundary(k))
    other = k + 1 if coboundary else k - 1
    if not 0 <= min(k, other) < K.dim:
        raise Error(f"{name}({k}) is empty: it needs cells of degrees {k} and {other}, and they run from 0 to {K.dim}")
    rows, columns = (cell_names(K, j, range(min(K.count(j), SIDE))) for j in (other, k))
    return IncidenceTable(f"{name}({k})", matrix, rows, columns)
