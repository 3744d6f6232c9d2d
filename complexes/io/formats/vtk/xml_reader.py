"""Reads VTK's XML unstructured grids (.vtu) and polygonal data (.vtp)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from complexes.io import shapes
from complexes.io.formats.vtk import cells as vtk_cells
from complexes.io.formats.vtk.xml_arrays import Document, Node
from complexes.io.record import Record, chained, joined, merged_points, through
from complexes.io.streams.source import Locator, Source
from complexes.support.arrays import Array
from complexes.topology.ragged import Ragged, offsets_of


class _Cells:
    """The arrays of one <Cells>, <Polys>, ... element."""

    def __init__(self, document: Document, piece: Node, tag: str) -> None:
        self.document, self.source, self.at, self.tag = document, document.source, piece.at, tag
        self.arrays = {document.name(node): node for node in piece.all(tag, "DataArray")}

    def integers(self, name: str, count: int) -> tuple[Array, Locator]:
        if not count:
            return np.zeros(0, np.int64), lambda item: self.at
        if name not in self.arrays or self.document.size(self.arrays[name], "NumberOfComponents", "1") != 1:
            raise self.source.error(self.at, f"<{self.tag}> needs an array {name!r} of one component")
        return self.document.array(self.arrays[name], count, whole=True)

    def rows(self, values_name: str, ends_name: str, count: int) -> tuple[Ragged, Locator]:
        ends, locate_end = self.integers(ends_name, count)
        offsets = np.concatenate([[0], ends])
        if ends_name == "faceoffsets":  # It is -1 for a cell that is no polyhedron.
            offsets = np.where(offsets == -1, np.maximum.accumulate(offsets), offsets)
        self.source.require(offsets[1:] >= offsets[:-1], locate_end, f"the {ends_name} must not fall")
        values, locate = self.integers(values_name, int(offsets[-1]))
        return Ragged(offsets, values), lambda row: locate(int(offsets[row]))

    def faces(self, count: int) -> tuple[Ragged, Array]:
        if "polyhedron_offsets" not in self.arrays:
            return vtk_cells.split_faces(self.source, *self.rows("faces", "faceoffsets", count))
        # From VTK 9.4 on, polyhedra refer to a shared list of faces.
        owned, locate = self.rows("polyhedron_to_faces", "polyhedron_offsets", count)
        self.source.require(owned.values >= 0, through(owned.offsets, locate), "a face number is negative")
        faces, _ = self.rows("face_connectivity", "face_offsets", int(owned.values.max(initial=-1)) + 1)
        self.source.spend(8 * int(faces.sizes[owned.values].sum()), self.at, "the faces")
        return faces.take(owned.values), owned.offsets


def _data(document: Document, piece: Node, tag: str, count: int) -> dict[str, Array]:
    nodes = filter(document.is_numeric, piece.all(tag, "DataArray"))
    return {document.name(node): document.array(node, count)[0] for node in nodes}


def _piece(document: Document, piece: Node, polygonal: bool) -> Record:
    source, count = document.source, document.size(piece, "NumberOfPoints")
    nodes = piece.all("Points", "DataArray")
    if not nodes or document.size(nodes[0], "NumberOfComponents", "1") not in (2, 3):
        raise source.error(piece.at, "<Points> needs an array of three components")
    points, locate_point = document.array(nodes[0], count)
    if polygonal:
        counts = [document.size(piece, f"NumberOf{tag}", "0") for tag in vtk_cells.POLY_DATA]
        parts = [
            _Cells(document, piece, tag).rows("connectivity", "offsets", size)
            for tag, size in zip(vtk_cells.POLY_DATA, counts, strict=True)
        ]
        rows, types = joined([part for part, _ in parts]), np.repeat(list(vtk_cells.POLY_DATA.values()), counts)
        locate = chained([(size, find) for size, (_, find) in zip(counts, parts, strict=True)])
    else:
        cells = _Cells(document, piece, "Cells")
        types, _ = cells.integers("types", document.size(piece, "NumberOfCells"))
        rows, locate = cells.rows("connectivity", "offsets", len(types))
    record = Record(points.astype(np.float64), types, rows, locate_point=locate_point)
    if (types == shapes.POLYHEDRON).any():
        record.faces, record.face_offsets = cells.faces(len(types))
    record.point_data = _data(document, piece, "PointData", count)
    record.cell_data = _data(document, piece, "CellData", len(types))
    vtk_cells.set_kinds(source, record, types, locate, old_hexahedra=document.version < (2, 1))
    return record


def _shared(arrays: list[dict[str, Array]]) -> dict[str, Array]:
    """The arrays that all pieces have, end to end."""
    return {
        name: np.concatenate([other[name] for other in arrays])
        for name, values in arrays[0].items()
        if all(name in other and other[name].shape[1:] == values.shape[1:] for other in arrays)
    }


def _merged(pieces: list[Record]) -> Record:
    """The pieces as one record. Each repeats the points on its borders, so equal points are merged."""
    points = np.concatenate([np.pad(p.points, ((0, 0), (0, 3 - p.points.shape[1]))) for p in pieces])
    kept, numbers = merged_points(points)
    nodes, faces, face_counts, start = [], [], [], 0
    curved = []
    for piece in pieces:
        own = np.append(numbers[start : start + len(piece.points)], -1)  # A number out of range stays so.
        start += len(piece.points)
        padding = ((0, 0), (0, 0), (0, 3 - piece.points.shape[1]))
        curved += [replace(cells, nodes=np.pad(cells.nodes, padding)).renumbered(own) for cells in piece.curved]
        nodes.append(Ragged(piece.nodes.offsets, own[np.clip(piece.nodes.values, -1, len(own) - 1)]))
        if piece.faces is not None and piece.face_offsets is not None:
            faces.append(Ragged(piece.faces.offsets, own[np.clip(piece.faces.values, -1, len(own) - 1)]))
            face_counts.append(np.diff(piece.face_offsets))
        else:
            face_counts.append(np.zeros(len(piece.kinds), np.int64))
    record = Record(points[kept], np.concatenate([p.kinds for p in pieces]), joined(nodes), point_numbers=kept)
    record.curved = curved
    if faces:
        record.faces, record.face_offsets = joined(faces), offsets_of(np.concatenate(face_counts))
    record.point_data = {name: values[kept] for name, values in _shared([p.point_data for p in pieces]).items()}
    record.cell_data = _shared([p.cell_data for p in pieces])
    record.locate_element = chained([(len(p.kinds), p.locate_element or int) for p in pieces])
    locate = chained([(len(p.points), p.locate_point or int) for p in pieces])
    record.locate_point = lambda point: locate(int(kept[point]))
    record.notes = [note for piece in pieces for note in piece.notes]
    return record


def read_vtu(source: Source) -> Record:
    """Cells in the order of the file."""
    document = Document(source)
    kind = document.root.attributes.get("type", "")
    if kind not in ("UnstructuredGrid", "PolyData") or not document.root.all(kind, "Piece"):
        raise source.error(document.root.at, f"expected a <Piece> of an UnstructuredGrid or PolyData, not {kind!r}")
    pieces = [_piece(document, piece, kind == "PolyData") for piece in document.root.all(kind, "Piece")]
    record = pieces[0] if len(pieces) == 1 else _merged(pieces)
    fields = {}
    for node in document.root.all(kind, "FieldData", "DataArray"):
        if document.name(node).startswith(("tag:", "periodic:")) and len(pieces) == 1:
            values, _ = document.array(node, document.size(node, "NumberOfTuples"))
            fields[document.name(node)] = values, node.at
    vtk_cells.set_tags(source, record, fields)
    return record
