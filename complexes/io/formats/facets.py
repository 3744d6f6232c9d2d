"""Lists of facets with no points, ``facets:=[[1, 2, 3], ...]``, as in the Library of Triangulations."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from complexes.geometry.builders import simplicial
from complexes.io.streams.printing import print_table
from complexes.io.streams.source import Cursor, Source, row_locator
from complexes.support.errors import Error
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.ragged import Ragged

_OPENING = re.compile(rb"(?:[\w.]{1,200}+\s*+:?=\s*+)?\[")
_COMMENT = re.compile(rb"#[^\n]*+")


def read_facets(source: Source, validate: bool) -> ChainComplex:
    """The numbers in the file become the labels of the vertices."""
    cursor = Cursor(source)
    cursor.more()
    opening = _OPENING.match(source.data, cursor.at)
    if not opening:
        raise source.unexpected(cursor.at, "a list of facets, as in facets:=[[1, 2, 3], [2, 3, 4]]")

    # The brackets must open and close in turn, until a last one closes the list.
    source.data = _COMMENT.sub(lambda comment: b" " * len(comment[0]), source.data)
    text = source.text
    start = opening.end()
    brackets = start + np.flatnonzero((text[start:] == ord("[")) | (text[start:] == ord("]")))
    opens = text[brackets] == ord("[")
    expected = (np.arange(len(brackets)) % 2 == 0) & (np.arange(len(brackets)) < len(brackets) - 1)
    source.require(opens == expected, lambda i: int(brackets[i]), "the brackets do not match")
    if len(brackets) % 2 == 0:
        raise source.unexpected(len(source.data), "the closing ]")

    # Numbers stand between each pair of brackets, and none in the gaps from one pair to the next.
    source.data = source.data.translate(bytes.maketrans(b",;", b"  "))
    gaps = np.concatenate([[start - 1], brackets[:-1], [brackets[-1]]]).reshape(-1, 2) + np.array([1, 0])
    source.require(source.rows(gaps, "a facet").sizes == 0, row_locator(gaps), "a number stands outside the facets")
    Cursor(source, int(brackets[-1]) + 1).finish("the facets")
    spans = brackets[:-1].reshape(-1, 2) + np.array([1, 0])
    rows = source.rows(spans, "a facet")
    labels = source.integers(rows.values, row_locator(spans, rows.offsets), "a facet")

    source.spend(int(np.sum(8 * 2.0 ** np.minimum(rows.sizes, 60))), start, "the faces of the facets")
    try:
        return simplicial(Ragged(rows.offsets, labels), validate=validate)
    except Error as reason:
        cell = re.search(r"cell (\d+)", str(reason))
        raise source.error(int(spans[int(cell[1]), 0]) if cell else start, str(reason)) from None


def write_facets(path: Path, K: ChainComplex) -> None:
    """The simplices that are faces of no other. Labels are kept if they are integers, else numbered from 1."""
    if not K.is_simplicial:
        raise Error("a list of facets holds simplicial complexes only; use save()")
    whole = not isinstance(K.labels, range) and all(type(v) is int and abs(v) < 2**53 for v in K.labels)
    labels = np.array(K.labels, np.int64) if whole else np.arange(1, K.counts[0] + 1)
    with path.open("wb") as stream:
        stream.write(b"facets:=[\n")
        for k in range(K.dim, -1, -1):
            free = np.diff(K.boundary(k + 1).indptr) == 0
            print_table(stream, labels[K.simplices(k)[free]], line="[" + ", ".join(["%r"] * (k + 1)) + "],\n")
        if K.counts[0]:
            stream.seek(-2, 1)  # The last facet takes no comma.
        stream.write(b"];\n")
