"""Triangulated networks in well-known text. meshio's parser takes exponential time on a damaged file."""

from __future__ import annotations

import numpy as np

from complexes.io import shapes
from complexes.io.record import Record, merged_points, reordered
from complexes.io.streams.source import Cursor, Source, strided
from complexes.topology.ragged import Ragged


def read_wkt(source: Source) -> Record:
    """``TIN (((x y z, x y z, x y z, x y z)), ...)``, in which each triangle ends where it began."""
    opened = source.data.count(b"(")
    commas = source.data.count(b",")
    # n triangles have 2n + 1 pairs of brackets and 4n - 1 commas.
    whole = opened == source.data.count(b")") and opened % 2 == 1 and commas == 2 * opened - 3
    cursor = Cursor(source, max(0, source.data.find(b"(")))
    if not Cursor(source).peek().startswith("tin") or not whole:
        raise source.error(cursor.end, "the text is not a complete TIN of triangles; it is cut short or damaged")

    source.data = source.data.translate(bytes.maketrans(b"(),", b"   "))
    cursor = Cursor(source, cursor.at)
    rings = cursor.numbers(12 * (opened // 2), "f8", "the triangles").reshape(-1, 4, 3)
    cursor.finish("the triangles")
    locate = strided(cursor.locate, 12)
    source.require_finite(rings, locate)
    source.require(np.count_nonzero(rings[:, 0] != rings[:, 3], axis=1) == 0, locate, "the triangle is not closed")

    corners = rings[:, :3].reshape(-1, 3)
    kept, numbers = merged_points(corners)
    record = Record(corners[kept], np.full(len(rings), shapes.TRIANGLE, np.uint8), Ragged.of(numbers.reshape(-1, 3)))
    record.locate_point = reordered(locate, kept // 3)
    record.locate_element = locate
    return record
