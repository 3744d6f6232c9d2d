"""Reads VTK's XML data sets (.vtu, .vtp, .vti, .vtr, .vts), and the parallel files that list their pieces."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from complexes.io import shapes
from complexes.io.formats.vtk import cells as vtk_cells
from complexes.io.formats.vtk import structured
from complexes.io.formats.vtk.values import left_out
from complexes.io.formats.vtk.xml_arrays import Node, VtkDocument
from complexes.io.record import Record, chained, joined, merged_points, through
from complexes.io.streams.source import Locator, Source, file_bytes
from complexes.support.arrays import FloatArray, IntArray, NumberArray
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged, offsets_of

_STRUCTURED = ("ImageData", "RectilinearGrid", "StructuredGrid")
_KINDS = ("UnstructuredGrid", "PolyData", *_STRUCTURED)


class _Cells:
    """The arrays of one <Cells>, <Polys>, ... element."""

    def __init__(self, document: VtkDocument, piece: Node, tag: str) -> None:
        self.document = document
        self.source = document.source
        self.at = piece.at
        self.tag = tag
        self.arrays = {document.name(node): node for node in piece.all(tag, "DataArray")}

    def integers(self, name: str, count: int) -> tuple[IntArray, Locator]:
        if not count:
            return np.zeros(0, np.int64), lambda item: self.at
        if name not in self.arrays or self.document.size(self.arrays[name], "NumberOfComponents", "1") != 1:
            raise self.source.error(self.at, f"<{self.tag}> needs an array {name!r} of one component")
        return self.document.array(self.arrays[name], count, whole=True)

    def rows(self, values_name: str, ends_name: str, count: int) -> tuple[Ragged, Locator]:
        """`count` rows, from an array of their values and one of their ends; and a way to find a row in the file."""
        ends, locate_end = self.integers(ends_name, count)
        offsets = np.concatenate([[0], ends])
        if ends_name == "faceoffsets":  # It is -1 for a cell that is no polyhedron.
            offsets = np.where(offsets == -1, np.maximum.accumulate(offsets), offsets)
        self.source.require(offsets[1:] >= offsets[:-1], locate_end, f"the {ends_name} must not fall")
        values, locate = self.integers(values_name, int(offsets[-1]))
        return Ragged(offsets, values), lambda row: locate(int(offsets[row]))

    def faces(self, count: int) -> tuple[Ragged, IntArray]:
        """The faces of the polyhedra among `count` cells, and their offsets for each cell."""
        if "polyhedron_offsets" not in self.arrays:
            return vtk_cells.split_faces(self.source, *self.rows("faces", "faceoffsets", count))
        # From VTK 9.4 on, polyhedra refer to a shared list of faces.
        owned, locate = self.rows("polyhedron_to_faces", "polyhedron_offsets", count)
        self.source.require(owned.values >= 0, through(owned.offsets, locate), "a face number is negative")
        faces, _ = self.rows("face_connectivity", "face_offsets", int(owned.values.max(initial=-1)) + 1)
        self.source.spend(8 * int(faces.sizes[owned.values].sum()), self.at, "the faces")
        return faces.take(owned.values), owned.offsets


def _add_data(document: VtkDocument, piece: Node, record: Record) -> None:
    """Give a record whose kinds are still VTK's types its arrays, and then its own kinds."""
    owners = ("PointData", record.point_data, len(record.points)), ("CellData", record.cell_data, len(record.kinds))
    for tag, data, count in owners:
        for node in [*piece.all(tag, "DataArray"), *piece.all(tag, "Array")]:
            if document.is_numeric(node):
                data[document.name(node)] = document.array(node, count)[0]
            else:
                record.notes.append(left_out(document.name(node), node.attributes.get("type", "")))
    locate = record.locate_element or (lambda cell: piece.at)
    vtk_cells.set_kinds(document.source, record, record.kinds, locate, old_hexahedra=document.version < (2, 1))


def _points(document: VtkDocument, piece: Node, count: int) -> tuple[FloatArray, Locator]:
    nodes = piece.all("Points", "DataArray")
    if not nodes or document.size(nodes[0], "NumberOfComponents", "1") not in (2, 3):
        raise document.source.error(piece.at, "<Points> needs an array of three components")
    points, locate = document.array(nodes[0], count)
    return points.astype(np.float64), locate


def _structured_piece(document: VtkDocument, data_set: Node, piece: Node, extent: list[int]) -> Record:
    """The record of an image, a rectilinear grid or a structured grid, with VTK's types for kinds."""
    ranges = structured.extent_ranges(document.source, extent, piece.at)
    if data_set.tag == "ImageData":
        placement = [
            np.array(document.numbers(data_set, name.title(), len(default), default))
            for name, default in structured.PLACEMENT.items()
        ]
        points = structured.image_points(ranges, *placement)
    elif data_set.tag == "RectilinearGrid":
        nodes = piece.all("Coordinates", "DataArray")
        axes = [document.array(node, len(indices))[0] for node, indices in zip(nodes, ranges, strict=False)]
        if [axis.ndim for axis in axes] != [1, 1, 1]:
            raise document.source.error(piece.at, "<Coordinates> needs three arrays of one component")
        points = structured.grid_points(axes)
    else:
        points, _ = _points(document, piece, math.prod(map(len, ranges)))
    rows, types = structured.grid_cells(ranges)
    return Record(points, types, rows)


def _unstructured_piece(document: VtkDocument, piece: Node, polygonal: bool) -> Record:
    """The record of an unstructured grid or of polygonal data, with VTK's types for kinds."""
    points, locate_point = _points(document, piece, document.size(piece, "NumberOfPoints"))
    if polygonal:
        counts = [document.size(piece, f"NumberOf{tag}", "0") for tag in vtk_cells.POLY_DATA]
        parts = [
            _Cells(document, piece, tag).rows("connectivity", "offsets", size)
            for tag, size in zip(vtk_cells.POLY_DATA, counts, strict=True)
        ]
        rows = joined([part for part, _ in parts])
        types = np.repeat(list(vtk_cells.POLY_DATA.values()), counts)
        locate = chained([(size, find) for size, (_, find) in zip(counts, parts, strict=True)])
    else:
        cells = _Cells(document, piece, "Cells")
        types, _ = cells.integers("types", document.size(piece, "NumberOfCells"))
        rows, locate = cells.rows("connectivity", "offsets", len(types))
    record = Record(points, types, rows, locate_point=locate_point, locate_element=locate)
    if (types == shapes.POLYHEDRON).any():
        record.faces, record.face_offsets = cells.faces(len(types))
    return record


def _pieces(document: VtkDocument) -> list[Record]:
    """The pieces that have points. A process that held none of the mesh writes an empty one."""
    kind = document.root.attributes.get("type", "")
    if kind not in _KINDS or not document.root.all(kind, "Piece"):
        raise document.source.error(document.root.at, f"expected a <Piece> of {', '.join(_KINDS)}, not of {kind!r}")
    records = []
    for piece in document.root.all(kind, "Piece"):
        if kind in _STRUCTURED:
            extent = [int(index) for index in document.numbers(piece, "Extent", 6)]
            if any(low > high for low, high in zip(extent[::2], extent[1::2], strict=True)):
                continue
            record = _structured_piece(document, document.root.all(kind)[0], piece, extent)
        elif document.size(piece, "NumberOfPoints"):
            record = _unstructured_piece(document, piece, kind == "PolyData")
        else:
            continue
        _add_data(document, piece, record)
        records.append(record)
    return records


def _listed_documents(document: VtkDocument, kind: str) -> list[VtkDocument]:
    """The files that a parallel file names, relative to itself."""
    source = document.source
    documents = {}
    for piece in document.root.all(kind, "Piece"):
        name = piece.attributes.get("Source", "").replace("\\", "/")
        if not name:
            continue
        path = source.path.parent / name
        try:
            data = file_bytes(path)
        except Error as reason:
            raise source.error(piece.at, f"a piece is missing: {reason}; keep the files together") from None
        if path.resolve() not in documents:  # A structured file may be named for several extents.
            source.allow(len(data))
            documents[path.resolve()] = VtkDocument(Source(path, data, source.max_bytes))
    return list(documents.values())


def _shared(arrays: list[dict[str, NumberArray]]) -> dict[str, NumberArray]:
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

    nodes = []
    faces = []
    face_counts = []
    start = 0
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
        record.faces = joined(faces)
        record.face_offsets = offsets_of(np.concatenate(face_counts))
    record.point_data = {name: values[kept] for name, values in _shared([p.point_data for p in pieces]).items()}
    record.cell_data = _shared([p.cell_data for p in pieces])
    record.locate_element = chained([(len(p.kinds), p.locate_element or int) for p in pieces])
    locate = chained([(len(p.points), p.locate_point or int) for p in pieces])
    record.locate_point = lambda point: locate(int(kept[point]))

    record.notes = [note for piece in pieces for note in piece.notes]
    names = {name for piece in pieces for name in (*piece.point_data, *piece.cell_data)}
    for name in sorted(names - {*record.point_data, *record.cell_data}):
        record.notes.append(f"the array {name!r} is left out, as not all pieces have it")
    return record


def read_vtu(source: Source) -> Record:
    """Cells in the order of the file, and of its pieces."""
    document = VtkDocument(source)
    kind = document.root.attributes.get("type", "")
    is_parallel = kind.startswith("P") and kind[1:] in _KINDS
    documents = _listed_documents(document, kind) if is_parallel else [document]
    pieces = []
    for part in documents:
        own = _pieces(part)
        if is_parallel:
            source.spend(sum(8 * len(piece.nodes.values) for piece in own), document.root.at, "the pieces")
        pieces += own
    if not pieces:
        raise source.error(document.root.at, "the file holds no cells")
    record = pieces[0] if len(pieces) == 1 else _merged(pieces)
    if is_parallel:
        record.locate_point = record.locate_element = None  # They point into other files.

    # These arrays go by the numbers of points and cells, which only a single piece keeps.
    fields = {}
    first = documents[0]
    for node in first.root.all(first.root.attributes["type"], "FieldData", "DataArray"):
        name = first.name(node)
        if name.startswith(("tag:", "periodic:")) and len(pieces) == len(documents) == 1:
            fields[name] = first.array(node, first.size(node, "NumberOfTuples"))[0], node.at
        elif name.startswith(("tag:", "periodic:")):
            record.notes.append(f"the array {name!r} is left out, as the mesh was split into pieces")
    vtk_cells.set_tags(first.source, record, fields)
    return record
