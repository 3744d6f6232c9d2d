"""Files through meshio, for the formats that have no reader or no writer here."""

from __future__ import annotations

import gzip
import io
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.hdf5 import LIBRARY_LOCK
from complexes.io.formats.meshio_objects import record_from_meshio
from complexes.io.names import check_names
from complexes.io.record import Record, by_label, table_of
from complexes.io.streams.printing import in_space
from complexes.io.streams.source import Source, words_of
from complexes.support.arrays import IntArray
from complexes.support.errors import Error
from complexes.support.extras import optional

# Formats whose parsers take an open file, and its mode. meshio alone would open text in the locale's encoding.
_STREAMED = dict.fromkeys(("avsucd", "permas", "tecplot"), "r") | {"ansys": "rb", "mdpa": "rb"}
_WRITTEN_AS_TEXT = ("abaqus", "avsucd", "nastran", "netgen", "permas", "tecplot")
_PROBE_BYTES = 2**20  # Written after a failure, to see whether the disk is full.
_MOST_EMPTY_READS = 100  # A parser that asks for more at the end of a file will never stop.
_IN_HDF5 = ("h5m", "hmf", "med")
# Formats that hold a number for each cell but no sets, and meshio's name for those numbers.
LABELS = {
    "medit": "medit:ref", "netgen": "netgen:index", "nastran": "nastran:ref",
    "avsucd": "avsucd:material",
}  # fmt: skip
# Formats in which meshio keeps point and cell data.
WITH_DATA = {"hmf", "med", "tecplot", "avsucd"}


class _Watched:
    """A file that stops those of meshio's parsers that never notice its end."""

    def __init__(self, stream: IO[Any]) -> None:
        self._stream = stream
        self._empty_reads = 0

    def _counted(self, chunk: Any) -> Any:
        self._empty_reads += not chunk
        if self._empty_reads > _MOST_EMPTY_READS:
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
def _remarks() -> Iterator[io.StringIO]:
    """Collect the warnings that meshio prints in this thread, and leave the standard streams alone.

    It makes a console for each, in a private module. If that changes, they are printed and not collected.
    """
    import meshio

    printed = io.StringIO()
    common: Any = getattr(meshio, "_common", None)
    console = getattr(common, "Console", None)
    if console is None:
        yield printed
        return
    thread = threading.get_ident()

    def make_console(**options: Any) -> Any:
        return console(file=printed, color_system=None) if threading.get_ident() == thread else console(**options)

    common.Console = make_console
    try:
        yield printed
    finally:
        common.Console = console


@contextmanager
def _guarded(failure: str, form: str) -> Iterator[io.StringIO]:
    """Turn whatever meshio raises into an `Error`, and catch what it prints."""
    try:
        if form in (*_IN_HDF5, "exodus"):
            optional("netCDF4" if form == "exodus" else "h5py", "it")
        with LIBRARY_LOCK, _remarks() as printed, np.errstate(all="ignore"):
            yield printed
    except (Exception, SystemExit) as reason:
        detail = " ".join(str(reason).split())[:200] or type(reason).__name__
        if isinstance(reason, KeyError):
            detail = f"meshio does not know {detail} there"
        raise Error(f"{failure}: {detail}") from None


def _parsed(source: Source, form: str) -> Any:
    """The `meshio.Mesh` in a file."""
    import meshio

    # `meshio.read` prints its errors and ends the process, so it serves only for formats that plug-ins add.
    module = getattr(meshio, form.removesuffix("-xml"), None)
    if module is None:
        return meshio.read(source.path, file_format=form)
    if not hasattr(module, "read"):
        raise Error("it is only written")
    if form not in _STREAMED or source.path.suffix.lower() == ".gz":
        return module.read(str(source.path))

    # Text in another encoding, or with other line ends, is given to meshio as a copy in UTF-8.
    path = source.path
    is_text = b"\0" not in source.data
    is_plain = source.data is source.raw and source.data.isascii() and b"\r" not in source.data
    with tempfile.TemporaryDirectory() as folder:
        if is_text and not is_plain:
            path = Path(folder, path.name)
            path.write_bytes(words_of(source.data).replace("\r\n", "\n").encode())
        with path.open("rb") if _STREAMED[form] == "rb" else path.open(encoding="utf-8") as stream:
            return module.read(_Watched(stream))


def read_other(source: Source, form: str) -> Record:
    """Cells in meshio's order. Its sets of cells and of points become groups."""
    with _guarded(f"{source.path} cannot be read in the format {form}", form) as printed:
        record = record_from_meshio(_parsed(source, form))
    if form == "tecplot" and len(re.findall(rb"^[ \t]*zone\b", source.data, re.IGNORECASE | re.MULTILINE)) > 1:
        record.notes.append("only the first of its zones is read")
    remarks = " ".join(printed.getvalue().split())
    if remarks:
        record.notes.append(f"meshio says: {remarks[:300]}")
    return record


def _labels(record: Record, form: str) -> IntArray:
    """One number for each element: its last group's name if all are numbers, else that group's place from 1."""
    labels = np.zeros(len(record.kinds), np.int64)
    numbered = all(re.fullmatch(r"[1-9][0-9]{0,8}", name) for name, _ in record.groups)
    if numbered and form == "nastran":
        check_names((name for name, _ in record.groups), form, longest=8)
    for place, ((name, _), members) in enumerate(record.groups.items(), 1):
        labels[members] = int(name) if numbered else place
    return labels


def _check_names(record: Record, form: str) -> None:
    """meshio writes names as they come, whatever they do to the file."""
    data = [*record.point_data.items(), *record.cell_data.items()]
    if form == "abaqus":
        for on_points in (True, False):
            names = [name for name, dim in record.groups if (dim == 0) == on_points]
            forbidden = r'[,="\x00-\x1f\x85\u2028\u2029]|^\s|\s$'
            check_names(names, form, forbidden=forbidden, longest=80, key=lambda name: "".join(name.casefold().split()))
    elif form == "tecplot":
        columns = [f"{name}_{i}" for name, values in data if values.ndim > 1 for i in range(values.shape[1])]
        scalars = [name for name, values in data if values.ndim == 1]
        forbidden = r'[,="\\\x00-\x1f]|^\s|\s$|^[XYZxyz]$'
        check_names([*scalars, *columns], form, forbidden=forbidden, longest=128, key=_as_word)
    elif form == "med":
        forbidden = r"[/\x00-\x1f]|^\.$|^\s|\s$"
        check_names([name for name, _ in data], form, forbidden=forbidden, longest=64)
    elif form in WITH_DATA:
        forbidden = r"[,\x00-\x1f]|^\s|\s$" if form == "avsucd" else r"[/\x00]|^\.$"
        for arrays in (record.point_data, record.cell_data):
            check_names(arrays, form, forbidden=forbidden, key=_as_word if form == "avsucd" else str)


def _as_word(name: str) -> str:
    """A name as meshio reads it back."""
    return "_".join(name.split())


def _meshio_mesh(record: Record, form: str) -> Any:
    """A `meshio.Mesh` with a block for each kind of cell, and as much of the tags and data as the format holds."""
    import meshio

    # Cells of lower dimension are there only to carry tags.
    holds_tags = form in LABELS or form == "abaqus"
    count = len(record.kinds) if holds_tags else record.top_count
    blocks = [(kind, which) for kind, which in by_label(record.kinds[:count]).items() if kind != shapes.VERTEX]
    blocks.sort(key=lambda block: block[1][0])  # By their first cells, so that the top cells come first.

    data = {}
    if form in WITH_DATA:
        for name, values in record.cell_data.items():
            padding = [(0, count - len(values))] + [(0, 0)] * (values.ndim - 1)
            data[name] = np.pad(values, padding)
    if form in LABELS:
        data[LABELS[form]] = _labels(record, form)

    is_planar = record.points.shape[1] == 2 and form in ("medit", "netgen", "dolfin-xml", "svg")
    mesh = meshio.Mesh(
        record.points if is_planar else in_space(record.points),
        [(shapes.SHAPES[kind].name, table_of(record.nodes, which, shapes.SIZES[kind])) for kind, which in blocks],
        point_data=record.point_data if form in WITH_DATA else {},
        cell_data={name: [values[which] for _, which in blocks] for name, values in data.items()},
    )
    if form != "abaqus":
        return mesh

    for (name, dim), members in record.groups.items():
        if dim:
            mesh.cell_sets[name] = [np.flatnonzero(np.isin(which, members)) for _, which in blocks]
        else:
            mesh.point_sets[name] = record.nodes.values[record.nodes.offsets[members]]
    return mesh


def _written(path: Path, mesh: Any, form: str) -> None:
    """Text is in UTF-8 whatever the locale. HDF5 is made in memory, as it can crash the process on a full disk."""
    import meshio

    if form in _WRITTEN_AS_TEXT:
        open_file = gzip.open if path.suffix.lower() == ".gz" else open
        with open_file(path, "wt", encoding="utf-8") as stream:
            getattr(meshio, form).write(stream, mesh)
    elif form in _IN_HDF5:
        image = io.BytesIO()
        getattr(meshio, form).write(image, mesh)
        path.write_bytes(image.getvalue())
    else:
        try:
            meshio.write(path, mesh, file_format=form)
        except (RuntimeError, OSError):
            # netCDF and NumPy do not say that a disk is full. Writing more brings out the cause.
            with path.open("ab") as probe:
                probe.write(bytes(_PROBE_BYTES))
            raise


def write_other(path: Path, record: Record, form: str) -> None:
    """Write, and refuse if meshio leaves out cells that the format cannot hold."""
    if record.faces is not None or (record.kinds == shapes.POLYGON).any():
        raise Error(f"the format {form} cannot hold general polygons or polyhedra; write .vtu")
    _check_names(record, form)
    mesh = _meshio_mesh(record, form)

    # meshio writes some numbers by their repr, which in NumPy 2 is "np.float64(1.0)".
    with _guarded(f"the mesh cannot be written in the format {form}", form) as printed, np.printoptions(legacy="1.25"):
        _written(path, mesh, form)
    if re.search(r"skip|discard", printed.getvalue(), re.IGNORECASE):
        raise Error(f"the format {form} cannot hold this mesh ({' '.join(printed.getvalue().split())}); write .vtu")
