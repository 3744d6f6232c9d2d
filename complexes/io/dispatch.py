"""`read` and `write`: the format follows from the extension."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from complexes.geometry.conformity import has_narrow_crack
from complexes.geometry.mesh import Mesh
from complexes.io import container, display, native
from complexes.io.assembly import assemble
from complexes.io.atomic import FilePath, as_path, atomic_path
from complexes.io.elements import loose_cells, record_of
from complexes.io.formats import meshio_adapter
from complexes.io.formats.abaqus.reader import read_abaqus
from complexes.io.formats.cgns.reader import read_cgns
from complexes.io.formats.cgns.writer import write_cgns
from complexes.io.formats.climate import read_netcdf
from complexes.io.formats.exodus import read_exodus
from complexes.io.formats.facets import read_facets, write_facets
from complexes.io.formats.gmsh.reader import read_gmsh
from complexes.io.formats.gmsh.writer import write_gmsh
from complexes.io.formats.med import read_med
from complexes.io.formats.medit import read_medit
from complexes.io.formats.nastran.reader import read_nastran
from complexes.io.formats.netgen import read_netgen
from complexes.io.formats.node_ele import read_node_ele, write_node_ele
from complexes.io.formats.obj import read_obj, write_obj
from complexes.io.formats.off import read_off, write_off
from complexes.io.formats.ply import read_ply, write_ply
from complexes.io.formats.stl import read_stl, write_stl
from complexes.io.formats.su2 import read_su2, write_su2
from complexes.io.formats.typ2 import read_typ2, write_typ2
from complexes.io.formats.unsupported import refuse_unsupported
from complexes.io.formats.unv import read_unv
from complexes.io.formats.vtk.legacy import read_vtk, write_vtk
from complexes.io.formats.vtk.xml_reader import read_vtu
from complexes.io.formats.vtk.xml_writer import write_vtu
from complexes.io.formats.wkt import read_wkt
from complexes.io.formats.xdmf.reader import read_xdmf
from complexes.io.formats.xdmf.writer import write_xdmf
from complexes.io.group_numbers import group_numbers
from complexes.io.periodic import links_of
from complexes.io.record import Record
from complexes.io.streams.source import Cursor, Source, file_bytes
from complexes.operations.joining import as_read
from complexes.support.arrays import whole_number
from complexes.support.errors import Error
from complexes.topology.chain_complex import ChainComplex

NATIVE = ".cplx"
FACETS = ".txt"


@dataclass(frozen=True)
class _Format:
    """How one format is read and written, and what it can hold."""

    read: Callable[[Source], Record]
    write: Callable[[Path, Record, bool], None] | None
    dims: tuple[int, ...] = (0, 1, 2, 3)  # of the top cells that can be written
    binary: tuple[bool, ...] = (False,)  # the choices, the default first
    data: bool = False  # whether it holds point and cell data
    complete: bool = False  # whether it holds midnodes and periodic pairs too
    meshio: str = ""  # meshio's name for it, if meshio writes it


_FORMATS = {
    ".msh": _Format(read_gmsh, write_gmsh, binary=(False, True), data=True, complete=True),
    ".vtu": _Format(read_vtu, write_vtu, binary=(True, False), data=True, complete=True),
    ".vtk": _Format(read_vtk, write_vtk, binary=(True, False), data=True, complete=True),
    **dict.fromkeys((".vtp", ".vti", ".vtr", ".vts"), _Format(read_vtu, None)),
    **dict.fromkeys((".pvtu", ".pvtp", ".pvti", ".pvtr", ".pvts"), _Format(read_vtu, None)),
    ".obj": _Format(read_obj, write_obj, (1, 2)),
    ".off": _Format(read_off, write_off, (2,)),
    ".ply": _Format(read_ply, write_ply, (2,), binary=(True, False), data=True),
    ".stl": _Format(read_stl, write_stl, (2,), binary=(False, True)),
    ".su2": _Format(read_su2, write_su2, (2, 3)),
    ".typ2": _Format(read_typ2, write_typ2, (2,)),
    ".node": _Format(read_node_ele, write_node_ele, (2, 3)),
    ".ele": _Format(read_node_ele, write_node_ele, (2, 3)),
    ".inp": _Format(read_abaqus, None, meshio="abaqus"),
    ".bdf": _Format(read_nastran, None, meshio="nastran"),
    ".exo": _Format(read_exodus, None, meshio="exodus"),
    ".med": _Format(read_med, None, meshio="med"),
    ".mesh": _Format(read_medit, None, meshio="medit"),
    ".vol": _Format(read_netgen, None, meshio="netgen"),
    ".nc": _Format(read_netcdf, None),
    ".unv": _Format(read_unv, None),
    ".cgns": _Format(read_cgns, write_cgns, (1, 2, 3), binary=(True,)),
    ".xdmf": _Format(read_xdmf, write_xdmf, (1, 2, 3), binary=(True,), data=True),
}
_ALIASES = dict.fromkeys((".msh2", ".msh22", ".msh4", ".msh41"), ".msh")
_ALIASES |= dict.fromkeys((".e", ".g", ".gen", ".ex2", ".exii", ".exoii", ".exodus"), ".exo")
_ALIASES |= {".nas": ".bdf", ".fem": ".bdf", ".xmf": ".xdmf", ".nc4": ".nc", ".ug": ".nc"}
# Exodus files of a series of meshes end in .e-s002, and the parts of a parallel run in .e.4.0.
_NUMBERED_EXODUS = re.compile(r"\.(e|exo|g|gen|par)(-s\.?\d+|(-s\.?\d+)?\.\d+\.\d+)$")


def _suffix(path: Path) -> str:
    """The key of a file's format: its extension in lower case, or the usual one of which that is a variant."""
    if path.name.lower().endswith(".vol.gz"):
        return ".vol"
    if _NUMBERED_EXODUS.search(path.name.lower()):
        return ".exo"
    return _ALIASES.get(path.suffix.lower(), path.suffix.lower())


def _meshio_format(path: Path, verb: str) -> str:
    """Meshio's name for the format of a file that we have no code for. `verb` is "read" or "write"."""
    forms = meshio_adapter.formats_of(path)
    if forms:
        return forms[0]
    own = [*_FORMATS, FACETS, NATIVE]
    others = [suffix for suffix in meshio_adapter.extensions() if suffix not in own and suffix not in _ALIASES]
    raise Error(
        f"cannot {verb} {path}: the extension {path.suffix!r} is not that of a known format. "
        f"Use one of {' '.join(own)}, or through meshio {' '.join(others)}"
    )


def read(
    path: FilePath, *, periodic: bool = False, validate: bool = True, cracks: bool = False, max_bytes: int | None = None
) -> Mesh | Any:
    """The mesh in a file: Gmsh, VTK, Abaqus, Nastran, Exodus, MED, Netgen, XDMF, CGNS, UNV, STL, OBJ and more.

    The elements of the highest dimension become the top cells, in the order of the file. Physical groups
    become ``tags``, and arrays ``point_data`` and ``cell_data``. A constant z and unused points are dropped;
    ``original_indices`` has the number of each vertex in the file. The extra nodes of second-order cells
    become ``midnodes``, and cells of higher order keep their shape too. Elements that cannot be kept are counted in a
    warning.

    A list of facets (``.txt``) gives a complex with no points, and a file from `save` gives what was saved.

    Parameters
    ----------
    path
        The extension, in any case, names the format. Text may be in UTF-8, UTF-16 or Latin-1.
    periodic
        Glue the nodes that the file marks as periodic.
    validate
        Check that no cells are repeated, degenerate or tangled. Join the hanging nodes of a quadtree or an octree,
        and warn of any other mesh that does not conform.
    cracks
        Faces that touch without being joined are meant: tag them ``"crack"``, and neither join them nor warn.
    max_bytes
        The most memory that compressed or implied data may take. The default is 256 MiB plus 100 times the
        size of the file.

    Returns
    -------
    Mesh or ChainComplex
        A mesh, except from a list of facets or a saved complex that has no points.

    Raises
    ------
    Error
        If the file is missing, damaged or of an unknown format, or if its cells fail the checks. The message names
        the line, or in a binary file the byte.

    Examples
    --------
    >>> import tempfile
    >>> import complexes
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(folder + "/plate.msh", complexes.grid((3, 2)))
    ...     read(folder + "/plate.msh")
    Mesh(dim=2, counts=(12, 17, 6), tags=['xmin', 'xmax', 'ymin', 'ymax'])
    """
    file = as_path(path)
    data = file_bytes(file)
    suffix = _suffix(file)
    if suffix == NATIVE or data.startswith(container.MAGIC):
        return native.read_saved(file, data).complex

    source = Source(file, data, None if max_bytes is None else whole_number(max_bytes, "max_bytes", 0))
    refuse_unsupported(source)
    meshio_format = "" if suffix in (*_FORMATS, FACETS) else _meshio_format(file, "read")
    if not Cursor(source).more() and suffix != ".stl":
        raise source.error(len(data), "the file is empty")
    if source.data.startswith(b"version https://git-lfs"):
        raise source.error(0, "this is a Git LFS pointer, not the mesh; fetch the file with git lfs pull")

    if suffix == FACETS:
        return read_facets(source, validate)
    if suffix == ".msh" and Cursor(source).peek().startswith("("):  # Fluent uses Gmsh's extension.
        meshio_format = "ansys"
    if meshio_format == "wkt":
        record = read_wkt(source)
    elif meshio_format:
        record = meshio_adapter.read_other(source, meshio_format)
    else:
        record = _FORMATS[suffix].read(source)
    return mesh_of(source, record, periodic=periodic, validate=validate, cracks=cracks)


def mesh_of(source: Source, record: Record, *, periodic: bool, validate: bool, cracks: bool = False) -> Mesh:
    """The mesh of a record. What is lost is told as a warning to whoever called the public function."""
    mesh = assemble(source, record, periodic=periodic, validate=validate)
    if validate or cracks:
        mesh = as_read(mesh, record.notes, cracks=cracks)
    for note in dict.fromkeys(record.notes):
        warnings.warn(f"{source.path}: {note}", stacklevel=3)
    return mesh


def _check_fits(mesh: ChainComplex, dims: tuple[int, ...]) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise Error("this format needs a mesh, with points; for any other complex, use save()")
    if mesh.space_dim > 3 or mesh.dim not in dims:
        advice = "use save()" if mesh.space_dim > 3 else "write .vtu"
        raise Error(
            f"this format cannot hold cells of dimension {mesh.dim} with {mesh.space_dim} coordinates; {advice}"
        )
    if not mesh.counts[-1]:
        raise Error("the mesh has no cells; only save() takes an empty mesh")
    return mesh


def _write_mesh(path: Path, K: ChainComplex, fields: dict[str, Any], binary: bool | None, meshio_format: str) -> None:
    """Write through meshio if its name for the format is given, and otherwise by our own writer."""
    own = None if meshio_format else _FORMATS[_suffix(path)]
    if own and not own.write:
        raise Error("this format is only read; write .vtu")
    mesh = _check_fits(K, own.dims if own else (1, 2, 3))
    if binary not in (None, *(own.binary if own else ())):
        raise Error(f"this format has no choice of binary={binary}")
    holds_data = own.data if own else meshio_format in meshio_adapter.WITH_DATA
    if fields and not holds_data:
        raise Error("this format holds no fields; write .vtu, or leave them out")

    shown = display.drawing(mesh, fields)
    is_complete = bool(own and own.complete)
    is_padded = is_complete and shown.mesh.space_dim == 2
    point_data = display.real_arrays(shown.point_data, planar=is_padded)
    cell_data = display.real_arrays(shown.cell_data, planar=is_padded)
    record = record_of(shown.mesh, point_data, cell_data, curved=is_complete)
    record.group_numbers = group_numbers(mesh)

    has_own_cells = shown.mesh.has_same_cells(mesh.cover)  # High-order fields are shown on a finer mesh.
    if is_complete and mesh.is_periodic and has_own_cells:
        record.periodic = links_of(mesh)
        if not record.periodic and mesh.counts != mesh.cover.counts:
            warnings.warn(f"{path.name}: the mesh is written without its gluing; save() keeps it", stacklevel=3)

    if own and own.write:
        own.write(path, record, own.binary[0] if binary is None else binary)
    else:
        meshio_adapter.write_other(path, record, meshio_format)

    if has_own_cells and has_narrow_crack(mesh):
        loss = "where a crack is one cell wide, its two sides are written as one; save() keeps them apart"
        warnings.warn(f"{path.name}: {loss}", stacklevel=3)
    loose = loose_cells(mesh.cover)
    if loose:
        loss = f"{loose} cells that lie in no top cell are left out; save() keeps them"
        warnings.warn(f"{path.name}: {loss}", stacklevel=3)


def write(
    path: FilePath, mesh: ChainComplex, fields: Mapping[str, Any] | None = None, *, binary: bool | None = None
) -> None:
    """Write a mesh with its tags, its data and further fields. The file appears whole or not at all.

    VTU holds everything, and is the format for ParaView. To get cochains back exactly, use `save`.

    Parameters
    ----------
    path
        The extension names the format.
    mesh
        A periodic mesh is written as its cover, with the pairs of points that glue it.
    fields
        By name: arrays with a row for each point or each top cell, cochains, or high-order solutions.
        A 0-cochain is shown at the points and a top-degree cochain as a density. Any other is shown as a
        vector in each cell, which is exact for a constant field. High-order solutions are written on a finer
        mesh that shows their polynomials.
    binary
        Binary or text, for a format that has both. By default VTU, VTK and PLY are binary, and Gmsh and STL text.

    Raises
    ------
    Error
        If the format is unknown or cannot hold this mesh or these fields, or if the file cannot be written.

    Examples
    --------
    >>> import tempfile
    >>> import complexes
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(folder + "/plate.vtu", complexes.grid((2, 1)), {"density": [1.0, 7.8]})
    ...     read(folder + "/plate.vtu").cell_data["density"]
    array([1. , 7.8])
    """
    file = as_path(path)
    named = display.named_fields(fields)
    if not isinstance(mesh, ChainComplex):
        raise Error(f"write takes a path, a mesh and then fields, but the mesh is a {type(mesh).__name__}")
    suffix = _suffix(file)
    if suffix == NATIVE:
        return native.save(file, mesh, named)

    meshio_format = ""
    if suffix in _FORMATS:
        meshio_format = _FORMATS[suffix].meshio
    elif suffix != FACETS:
        meshio_format = _meshio_format(file, "write")

    with atomic_path(file) as temporary:
        try:
            if suffix != FACETS:
                _write_mesh(temporary, mesh, named, binary, meshio_format)
            elif named:
                raise Error("a list of facets holds no fields; use save()")
            else:
                write_facets(temporary, mesh)
        except Error as reason:
            raise Error(f"cannot write {file}: {reason}") from None
