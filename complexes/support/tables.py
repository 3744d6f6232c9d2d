"""Compact HTML tables, which Jupyter shows in place of a repr. They are quick at any size, and escape all text."""

from __future__ import annotations

import dataclasses
import html
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from complexes.support.arrays import NumberArray

#: The most rows that are shown of a list.
ROWS = 12
#: The most rows, and the most columns, that are shown of a matrix.
SIDE = 30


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


def with_remainder(rows: list[list[Any]], total: int) -> list[list[Any]]:
    """The first rows of a table, and a last one that counts the rest."""
    if total <= len(rows):
        return rows
    return [*rows, ["⋮", f"{total - len(rows):,} more"]]


def _range_text(values: NumberArray) -> str:
    if not values.size or values.dtype.kind not in "biufO":
        return ""
    return f", from {number_text(values.min())} to {number_text(values.max())}"


def summary(c: Any) -> str:
    """A chain or a cochain in one line."""
    kind = f"{c.degree}-{type(c).__name__.lower()}"
    if hasattr(c, "cells"):
        return f"{kind} on {len(c.cells):,} of {len(c):,} cells"
    if c.proxy == "flux" and c.degree == c.complex.dim - 1:
        kind += " of fluxes"
    return f"{kind} on {len(c):,} cells{_range_text(c.values)}"


def _described(value: Any) -> Any:
    """What a table shows for a field of a result: small values as they are, and large ones in summary."""
    if all(hasattr(value, name) for name in ("complex", "degree", "values")):
        return summary(value)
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
            head = ["", *(field.name for field in dataclasses.fields(records[0]))]
            text += table(name, with_remainder(rows, len(records)), head)
    return text
