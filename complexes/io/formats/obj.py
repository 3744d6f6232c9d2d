"""Wavefront OBJ: faces and lines, with groups, objects and materials as tags."""

from __future__ import annotations

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from complexes.io import shapes
from complexes.io.formats.vtk import cells as vtk_cells
from complexes.io.names import check_names
from complexes.io.record import Record
from complexes.io.streams.printing import in_space, print_rows, print_table
from complexes.io.streams.source import Source, row_locator, words_of
from complexes.support.arrays import BoolArray, IntArray
from complexes.topology.ragged import Ragged

_IGNORED = {"mtllib", "mg", "maplib", "usemap", "lod", "bevel", "c_interp", "d_interp", "shadow_obj", "trace_obj"}


def _are(source: Source, spans: IntArray, keyword: bytes) -> BoolArray:
    """Which lines start with this keyword."""
    text = source.text
    last = len(source.data) - 1
    found = text[np.minimum(spans[:, 0] + len(keyword), last)] <= ord(" ")
    for i, letter in enumerate(keyword):
        found &= text[np.minimum(spans[:, 0] + i, last)] == letter
    return np.asarray(found)


def _groups(source: Source, spans: IntArray, starts: IntArray) -> dict[tuple[str, str], list[IntArray]]:
    """The elements under each keyword and name, given the other lines and the bytes at which the elements start."""
    members: dict[tuple[str, str], list[IntArray]] = {}
    active: dict[str, tuple[list[str], int]] = {}

    def close(keyword: str, stop: int) -> None:
        names, first = active.pop(keyword, ([], 0))
        source.spend(8 * len(names) * (stop - first), int(starts[first]) if stop > first else 0, "the groups")
        for name in names if stop > first else []:
            members.setdefault((keyword, name), []).append(np.arange(first, stop))

    for (start, end), first in zip(spans.tolist(), np.searchsorted(starts, spans[:, 0]).tolist(), strict=True):
        keyword, *words = re.split(r"\s#", words_of(source.data[start:end]))[0].split() or [""]
        if keyword in ("g", "o", "usemtl"):
            close(keyword, first)
            active[keyword] = words if keyword == "g" or not words else [" ".join(words)], first
        elif keyword not in _IGNORED and keyword != "s":
            raise source.unexpected(start, "a statement such as v or f (free-form geometry is not read)")
    for keyword in list(active):
        close(keyword, len(starts))
    return members


def read_obj(source: Source) -> Record:
    """Normals and texture coordinates are ignored, so they never split a vertex."""
    if b"\\" in source.data:
        source.data = source.data.replace(b"\\\r\n", b"   ").replace(b"\\\n", b"  ")
    spans = source.lines()
    vertex, face, line, point = (_are(source, spans, keyword) for keyword in (b"v", b"f", b"l", b"p"))
    element = face | line | point
    other = ~(vertex | element)
    for keyword in (b"vt", b"vn", b"vp"):
        other &= ~_are(source, spans, keyword)

    # The numbers of a line start after its keyword, which is one letter.
    vertices = spans[vertex] + np.array([1, 0])
    elements = spans[element] + np.array([1, 0])
    groups = _groups(source, spans[other], elements[:, 0])
    points = source.columns(vertices, 3, "a vertex")
    rows = source.rows(elements, "a face", slashes=True)
    locate = row_locator(elements, rows.offsets)
    numbers = source.integers(rows.values, locate, "a face")
    nodes = numbers - 1
    if (numbers < 0).any():  # They count back from the last vertex so far.
        nodes = np.where(numbers < 0, numbers + np.repeat(np.cumsum(vertex)[element], rows.sizes), nodes)
    message = f"there is no vertex {{}}; the file has {len(points)}, numbered from 1"
    source.require((nodes >= 0) & (nodes < len(points)), locate, message, numbers)

    types = np.select([face[element], line[element]], [shapes.POLYGON, vtk_cells.POLY_LINE], vtk_cells.POLY_VERTEX)
    record = Record(points, types, Ragged(rows.offsets, nodes), first_number=1, locate_point=row_locator(vertices))

    # A polyline is cut into several elements. This array follows them, and tells which statement each is from.
    record.cell_data["statement"] = np.arange(len(types))
    vtk_cells.set_kinds(source, record, types, row_locator(elements))
    statements = record.cell_data.pop("statement")
    firsts = np.searchsorted(statements, np.arange(len(types) + 1))
    for (kind, name), parts in groups.items():
        members = np.concatenate([np.arange(firsts[part[0]], firsts[part[-1] + 1]) for part in parts])
        dims = shapes.DIMS[record.kinds[members]]
        # An object or a material is a region, whatever lines happen to follow its faces.
        record.add_group(name, members if kind == "g" else members[dims == dims.max()])
    return record


def _word(name: str) -> str:
    return re.sub(r"[\s#\\\x00-\x1f]", "_", name)


def write_obj(path: Path, record: Record, binary: bool) -> None:
    """Region tags become groups, and tagged edges and vertices become lines and points."""
    check_names((name for name, _ in record.groups), "OBJ", key=_word)
    names = [_word(name) for name, _ in record.groups]
    members = np.zeros((len(names), len(record.kinds)), bool)
    for row, elements in zip(members, record.groups.values(), strict=True):
        row[elements] = True

    # Each run of elements with one dimension and the same groups comes after one statement "g".
    dims = shapes.DIMS[record.kinds]
    changes = (members[:, 1:] != members[:, :-1]).any(axis=0) | (dims[1:] != dims[:-1])
    cuts = [0, *(np.flatnonzero(changes) + 1).tolist(), len(dims)]
    nodes = Ragged(record.nodes.offsets, record.nodes.values + 1)
    with path.open("wb") as stream:
        print_table(stream, in_space(record.points), line="v %r %r %r\n")
        for start, stop in pairwise(cuts):
            if names:
                stream.write(" ".join(["g", *(names[i] for i in np.flatnonzero(members[:, start]))]).encode() + b"\n")
            print_rows(stream, nodes.take(np.arange(start, stop)), "plf"[dims[start]] + " ")
