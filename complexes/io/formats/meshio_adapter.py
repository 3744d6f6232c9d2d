"""The one place that uses meshio, for the formats that have no parser here."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import IO, Any

import numpy as np

from complexes.io import shapes
from complexes.io.record import Record, by_label, joined, table_of
from complexes.io.streams.printing import in_space
from complexes.io.streams.source import Source, widened, words_of
from complexes.support.arrays import Array
from complexes.support.errors import Error
from complexes.topology.ragged import Ragged

# Formats whose parsers take an open file, and its mode. meshio alone would open text in the locale's encoding.
_STREAMED = dict.fromkeys(("abaqus", "avsucd", "medit", "nastran", "netgen", "permas", "tecplot"), "r")
_STREAMED |= {"ansys": "rb", "mdpa": "rb"}
# Formats that hold a number for each cell but no sets, and meshio's name for those numbers.
LABELS = {
    "medit": "medit:ref", "netgen": "netgen:index", "nastran": "nastran:ref",
    "avsucd": "avsucd:material",
}  # fmt: skip
# Formats in which meshio keeps point and cell data.
WITH_DATA = {"xdmf", "hmf", "med", "tecplot", "avsucd"}


class _Watched:
    """A file that stops those of meshio's parsers that never notice its end."""

    def __init__(self, stream: IO[Any], name: Path) -> None:
        self._stream, self._empty_reads = stream, 0
        self.name = str(name)  # Abaqus's parser looks for included files beside it.

    def _counted(self, chunk: Any) -> Any:
        self._empty_reads += not chunk
        if self._empty_reads > 100:
            raise EOFError("the file is cut short")
        return chunk

    def read(self, size: int = -1) -> Any:
        return self._counted(self._stream.read(size))

    def readline(self, size: int = -1) -> Any:
        return self._counted(self._stream.readline(size))

    def __next__(self) -> Any:
        return next(self._stream)

    def __iter__(self) -> _Watched:
        return self

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def formats_of(path: Path) -> list[str]:
    """meshio's formats for this extension."""
    import meshio

    name = path.name.lower()
    return [form for suffix, forms in meshio.extension_to_filetypes.items() if name.endswith(suffix) for form in forms]


def extensions() -> list[str]:
    """The extensions that meshio knows."""
    import meshio

    return sorted(meshio.extension_to_filetypes)


@contextmanager
def _guarded(failure: str) -> Iterator[io.StringIO]:
    """Turn whatever meshio raises into an `Error`, and catch what it prints."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield printed
    except ImportError as reason:
        raise Error(f"{failure}: it needs the package {reason.name}; install that with pip") from None
    except (Exception, SystemExit) as reason:
        detail = " ".join(str(reason).split())[:200] or type(reason).__name__
        detail = f"meshio does not know {detail} there" if isinstance(reason, KeyError) else detail
        raise Error(f"{failure}: {detail}") from None


def _parsed(source: Source, form: str) -> Any:
    from meshio._helpers import reader_map  # `meshio.read` prints its errors and ends the process.

    if form not in reader_map:
        raise Error("it is only written")
    if form not in _STREAMED or source.path.suffix.lower() in (".gz", ".meshb"):
        return reader_map[form](str(source.path))
    path, is_text = source.path, b"\0" not in source.data
    with tempfile.TemporaryDirectory() as folder:
        if is_text and not (source.data is source.raw and source.data.isascii() and b"\r" not in source.data):
            path = Path(folder, path.name)
            path.write_bytes(words_of(source.data).replace("\r\n", "\n").encode())
        with path.open("rb") if _STREAMED[form] == "rb" else path.open(encoding="utf-8") as stream:
            return reader_map[form](_Watched(stream, source.path))


def _numeric(values: Any, count: int) -> Array | None:
    array = np.asarray(values)
    return widened(array) if array.dtype.kind in "biuf" and array.ndim and len(array) == count else None


def _record(mesh: Any) -> Record:
    kinds, nodes, notes = [np.zeros(0, np.uint8)], [], []
    for block in mesh.cells:
        table, name = np.asarray(block.data, np.int64), block.type
        if name not in shapes.BY_NAME:
            name = re.sub(r"\d+$", "", name)
            if name not in shapes.BY_NAME or name == "polyhedron":
                raise Error(f"cells of type {block.type!r} are not read")
            if name != "polygon":
                table = table[:, : shapes.SIZES[shapes.BY_NAME[name]]]
                notes.append(f"cells of type {block.type} are read as straight cells through their corners")
        kinds.append(np.full(len(table), shapes.BY_NAME[name], np.uint8))
        nodes += [Ragged.of(table)] if len(table) else []
    points = np.asarray(mesh.points, np.float64)
    record = Record(points.reshape(len(points), -1), np.concatenate(kinds), joined(nodes), notes=notes)
    for name, values in mesh.point_data.items():
        if (array := _numeric(values, len(points))) is not None:
            record.point_data[name] = array
    for name, blocks in mesh.cell_data.items():
        if (array := _numeric(np.concatenate(blocks), len(record.kinds))) is not None:
            record.cell_data[name] = array
    starts = np.cumsum([0, *(len(block.data) for block in mesh.cells)])
    for name, blocks in mesh.cell_sets.items():
        parts = [start + np.asarray(b, np.int64) for start, b in zip(starts, blocks, strict=False) if b is not None]
        record.add_group(name, np.concatenate([starts[:0], *parts]))
    record.append_groups(
        {(name, 0): Ragged.of(np.asarray(members, np.int64)[:, None]) for name, members in mesh.point_sets.items()}
    )
    return record


def read_other(source: Source, form: str) -> Record:
    """Cells in meshio's order. Its sets of cells and of points become groups."""
    with _guarded(f"{source.path} cannot be read in the format {form}") as printed:
        record = _record(_parsed(source, form))
    if remarks := " ".join(printed.getvalue().split()):
        record.notes.append(f"meshio says: {remarks[:300]}")
    return record


def _labels(record: Record) -> Array:
    """One number for each element: its last group's name if all are numbers, else that group's place from 1."""
    labels = np.zeros(len(record.kinds), np.int64)
    numbered = all(re.fullmatch(r"[1-9][0-9]{0,8}", name) for name, _ in record.groups)
    for place, ((name, _), members) in enumerate(record.groups.items(), 1):
        labels[members] = int(name) if numbered else place
    return labels


def write_other(path: Path, record: Record, form: str) -> None:
    """Write, and refuse if meshio leaves out cells that the format cannot hold."""
    import meshio

    if record.faces is not None or (record.kinds == shapes.POLYGON).any():
        raise Error(f"the format {form} cannot hold general polygons or polyhedra; write .vtu")
    if form == "cgns" and (record.kinds[: record.top_count] != shapes.BY_NAME["tetra"]).any():
        raise Error("meshio writes only tetrahedra in the format cgns; write .vtu")  # It drops the rest in silence.
    count = len(record.kinds) if form in LABELS or form == "abaqus" else record.top_count
    blocks = sorted(by_label(record.kinds[:count]).items(), key=lambda block: block[1][0])
    cells = [(shapes.SHAPES[kind].name, table_of(record.nodes, which, shapes.SIZES[kind])) for kind, which in blocks]
    data = dict(record.cell_data) if form in WITH_DATA else {}
    data = {name: np.pad(v, [(0, count - len(v))] + [(0, 0)] * (v.ndim - 1)) for name, v in data.items()}
    if form in LABELS:
        data[LABELS[form]] = _labels(record)
    planar = record.points.shape[1] == 2 and form in ("medit", "xdmf", "netgen", "dolfin-xml", "svg")
    mesh = meshio.Mesh(
        record.points if planar else in_space(record.points),
        [(name, table) for name, table in cells if name != "vertex"],
        point_data=record.point_data if form in WITH_DATA else {},
        cell_data={name: [v[which] for kind, which in blocks if kind != shapes.VERTEX] for name, v in data.items()},
    )
    if form == "abaqus":
        for (name, dim), members in record.groups.items():
            if dim:
                sets = [np.flatnonzero(np.isin(which, members)) for kind, which in blocks if kind != shapes.VERTEX]
                mesh.cell_sets[name] = sets
            else:
                mesh.point_sets[name] = record.nodes.values[record.nodes.offsets[members]]
    # meshio writes some numbers by their repr, which in NumPy 2 is "np.float64(1.0)".
    with _guarded(f"the mesh cannot be written in the format {form}") as printed, np.printoptions(legacy="1.25"):
        meshio.write(path, mesh, file_format=form)
    if re.search(r"skip|discard", printed.getvalue(), re.IGNORECASE):
        raise Error(f"the format {form} cannot hold this mesh ({' '.join(printed.getvalue().split())}); write .vtu")
