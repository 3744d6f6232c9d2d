"""Meshes to and from the objects of meshio, PyVista and Gmsh, with no file between."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from complexes.geometry.mesh import Mesh
from complexes.io import display
from complexes.io.dispatch import mesh_of
from complexes.io.elements import loose_cells, record_of
from complexes.io.formats.gmsh_model import record_from_gmsh
from complexes.io.formats.meshio_objects import meshio_from_record, record_from_meshio
from complexes.io.formats.pyvista_objects import pyvista_from_record, record_from_pyvista
from complexes.io.periodic import links_of
from complexes.io.record import Record
from complexes.io.streams.source import Source
from complexes.support.errors import Error


def from_meshio(mesh: Any, *, validate: bool = True) -> Mesh:
    """Return the mesh that a `meshio.Mesh` holds, as `read` would from a file.

    Parameters
    ----------
    mesh : meshio.Mesh
        Its cells of the highest dimension become the top cells, block by block. Its cell sets and point sets,
        Gmsh's physical groups and MED's groups become tags.
    validate : bool
        Check that no cells are repeated, degenerate or overlapping.

    Returns
    -------
    Mesh
        With copies of the point data and the cell data.

    Raises
    ------
    Error
        If it is no `meshio.Mesh`, or its cells are of an unknown type or unsound.

    Examples
    --------
    >>> import meshio
    >>> square = meshio.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [("triangle", [[0, 1, 2], [0, 2, 3]])])
    >>> from_meshio(square).counts
    (4, 5, 2)
    """
    import meshio

    if not isinstance(mesh, meshio.Mesh):
        raise Error(f"from_meshio takes a meshio.Mesh, not a {type(mesh).__name__}; for a file, use read()")
    source = Source(Path("the meshio mesh"), b"")
    return mesh_of(source, record_from_meshio(mesh), periodic=False, validate=validate)


def from_pyvista(mesh: Any, *, periodic: bool = False, validate: bool = True) -> Mesh:
    """Return the mesh that a PyVista data set holds, as `read` would from a VTK file.

    Parameters
    ----------
    mesh : pyvista.DataSet
        An unstructured grid, polygonal data, or a structured, rectilinear or image grid.
    periodic : bool
        Glue the points that `to_pyvista` marked as periodic.
    validate : bool
        Check that no cells are repeated, degenerate or overlapping.

    Returns
    -------
    Mesh
        With copies of the point data and the cell data, and the tags that `to_pyvista` stored.

    Raises
    ------
    Error
        If the extra ``pyvista`` is missing, it is no single data set, or its cells are unsound.

    Examples
    --------
    >>> import pyvista  # doctest: +SKIP
    >>> from_pyvista(pyvista.ImageData(dimensions=(3, 2, 2))).counts  # doctest: +SKIP
    (12, 20, 11, 2)
    """
    source = Source(Path("the PyVista mesh"), b"")
    return mesh_of(source, record_from_pyvista(mesh, str(source.path)), periodic=periodic, validate=validate)


def from_gmsh(*, periodic: bool = False, validate: bool = True) -> Mesh:
    """Return the mesh of Gmsh's current model. Call it after ``gmsh.model.mesh.generate``.

    Parameters
    ----------
    periodic : bool
        Glue the nodes that the model marks as periodic.
    validate : bool
        Check that no cells are repeated, degenerate or overlapping.

    Returns
    -------
    Mesh
        All the elements of the highest dimension, of any order, whether or not they are in a physical group.
        The groups are its tags, and ``original_indices`` has Gmsh's node tags.

    Raises
    ------
    Error
        If the extra ``gmsh`` is missing, Gmsh is not initialised, or the model has no mesh.

    Examples
    --------
    >>> import gmsh  # doctest: +SKIP
    >>> gmsh.initialize()  # doctest: +SKIP
    >>> disk = gmsh.model.occ.addDisk(0, 0, 0, 1, 1)  # doctest: +SKIP
    >>> gmsh.model.occ.synchronize()  # doctest: +SKIP
    >>> gmsh.model.mesh.generate(2)  # doctest: +SKIP
    >>> from_gmsh().betti()  # doctest: +SKIP
    (1, 0, 0)
    """
    source = Source(Path("the Gmsh model"), b"")
    return mesh_of(source, record_from_gmsh(str(source.path)), periodic=periodic, validate=validate)


def _record(mesh: Mesh, fields: Mapping[str, Any] | None, *, for_vtk: bool) -> Record:
    """The record of a mesh and its fields. VTK pads plane vectors to three components, and keeps the gluing."""
    if not isinstance(mesh, Mesh):
        raise Error(f"expected a Mesh, with points, not a {type(mesh).__name__}")
    if mesh.space_dim > 3 or not mesh.dim or not mesh.counts[-1]:
        raise Error("the mesh must have cells of dimension 1 or more, and at most three coordinates")
    shown = display.drawing(mesh, display.named_fields(fields))
    is_padded = for_vtk and shown.mesh.space_dim == 2
    point_data = display.real_arrays(shown.point_data, planar=is_padded)
    cell_data = display.real_arrays(shown.cell_data, planar=is_padded)
    record = record_of(shown.mesh, point_data, cell_data, curved=True)

    if mesh.is_periodic and shown.mesh.has_same_cells(mesh.cover):
        record.periodic = links_of(mesh) if for_vtk else []
        if not record.periodic and mesh.counts != mesh.cover.counts:
            warnings.warn("the periodic mesh is given without its gluing", stacklevel=3)
    loose = loose_cells(mesh.cover)
    if loose:
        warnings.warn(f"{loose} cells that lie in no top cell are left out", stacklevel=3)
    return record


def to_meshio(mesh: Mesh, fields: Mapping[str, Any] | None = None) -> Any:
    """Return a mesh with its tags, its data and further fields as a `meshio.Mesh`.

    Parameters
    ----------
    mesh : Mesh
    fields : dict, optional
        Arrays, cochains or high-order solutions by name, shown as `write` shows them.

    Returns
    -------
    meshio.Mesh
        The top cells in their order, in a block for each run of one type. Tagged faces and edges follow as
        further blocks, on which the cell data are NaN, or 0 if they are integers. Tags are sets.

    Raises
    ------
    Error
        If the mesh has no cells or over three coordinates, or a field does not fit it.

    Examples
    --------
    >>> import complexes
    >>> [(block.type, len(block)) for block in to_meshio(complexes.grid((3, 2))).cells]
    [('quad', 6), ('line', 10)]
    """
    return meshio_from_record(_record(mesh, fields, for_vtk=False))


def to_pyvista(mesh: Mesh, fields: Mapping[str, Any] | None = None) -> Any:
    """Return a mesh with its tags, its data and further fields as a `pyvista.UnstructuredGrid`.

    Parameters
    ----------
    mesh : Mesh
    fields : dict, optional
        Arrays, cochains or high-order solutions by name, shown as `write` shows them.

    Returns
    -------
    pyvista.UnstructuredGrid
        The top cells in their order, with three coordinates. A region is a cell array ``tag:NAME`` of zeros and
        ones, and any other tag is in the field data.

    Raises
    ------
    Error
        If the extra ``pyvista`` is missing, the mesh has no cells, or a field does not fit it.

    Examples
    --------
    >>> import complexes
    >>> to_pyvista(complexes.grid((3, 2))).n_cells  # doctest: +SKIP
    6
    """
    return pyvista_from_record(_record(mesh, fields, for_vtk=True))
