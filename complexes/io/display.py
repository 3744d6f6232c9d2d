"""Fields as a viewer shows them: values at points, and densities and vectors in cells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from complexes.geometry.mesh import Mesh
from complexes.geometry.pieces import normal_of
from complexes.support.arrays import NumberArray, numbers
from complexes.support.errors import Error
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.tags import Tag


@dataclass(frozen=True)
class Drawing:
    """A mesh that is not periodic, with all that is to be shown on it."""

    mesh: Mesh
    point_data: dict[str, NumberArray]
    cell_data: dict[str, NumberArray]


def named_fields(fields: Any) -> dict[str, Any]:
    """The argument `fields`, which maps names to fields."""
    if fields is None:
        return {}
    if not isinstance(fields, Mapping) or not all(isinstance(name, str) and name for name in fields):
        raise Error('fields must be a dict with a name for each field, such as {"u": u}')
    return dict(fields)


def is_cochain(field: Any, K: ChainComplex, name: str) -> bool:
    """Whether a field is a cochain, which must then live on `K`."""
    if not all(hasattr(field, attribute) for attribute in ("complex", "degree", "values", "proxy")):
        return False
    if not field.complex.has_same_cells(K):
        raise Error(f"the field {name!r} lives on a different complex: {field.complex!r}, which is not this {K!r}")
    return True


def array_field(field: Any, K: ChainComplex, name: str) -> tuple[bool, NumberArray]:
    """Whether an array has a row for each vertex (or else for each top cell), and the array."""
    if callable(field):
        raise Error(f"the field {name!r} is a function; give its values at mesh.points, or a cochain")
    checked = numbers(field, f"the field {name!r}", allow_complex=True)
    given = np.asarray(field)
    values = checked if given.dtype.kind == "O" else given  # Integers stay integers.

    points = K.counts[0]
    cells = K.counts[-1]
    if values.shape[:1] not in ((points,), (cells,)) or 0 in values.shape[1:]:
        raise Error(
            f"the field {name!r} has shape {values.shape}, but needs a row for each of the {points} points or "
            f"of the {cells} cells; for values on edges or faces, give a Cochain"
        )
    if points == cells and K.dim:
        raise Error(
            f"the field {name!r} could belong to the {points} points or to the {cells} cells; "
            "attach it with mesh.with_data(point_data=...) or mesh.with_data(cell_data=...)"
        )
    return len(values) == points, values


def cell_vectors(mesh: Mesh, k: int, values: NumberArray, proxy: str) -> NumberArray:
    """In each top cell, the constant vector whose integrals over its k-cells fit `values` best.

    That is exact for a constant field on any cell, with flat or warped faces. On a surface it is tangent.
    """
    touching = mesh.coboundary(mesh.dim - 1).astype(bool)
    for j in range(mesh.dim - 2, k - 1, -1):
        touching = touching @ mesh.coboundary(j).astype(bool)
    touching = sp.csr_array(touching, dtype=np.float64)

    # The normal equations of the fit: each k-cell gives the field's component along its own unit multivector.
    n = mesh.space_dim
    sizes = np.linalg.norm(mesh.multivectors(k), axis=1)
    sizes[sizes == 0] = 1
    units = mesh.multivectors(k) / sizes[:, None]
    gram = (touching @ np.einsum("ij,ik->ijk", units, units).reshape(-1, n * n)).reshape(-1, n, n)
    moments = touching @ (units * (values / sizes)[:, None])

    # On a surface they are projected on the tangent plane, and the normal component is held at 0.
    normals = None
    if mesh.dim < n:
        normals = normal_of(mesh.multivectors(2))
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
        across = np.einsum("ij,ik->ijk", normals, normals)
        along = np.eye(3) - across
        gram = along @ gram @ along + across
        moments = np.einsum("ijk,ik->ij", along, moments)

    try:
        forms = np.linalg.solve(gram, moments[..., None])[..., 0]
    except np.linalg.LinAlgError:  # A mesh that was not validated may have flat cells.
        forms = np.einsum("ijk,ik->ij", np.linalg.pinv(gram, hermitian=True), moments)

    # The vector proxy of a circulation has the form's own components. That of a flux is their Hodge dual.
    if k == 1 and (mesh.dim == 3 or proxy != "flux"):
        return forms
    return normal_of(forms) if normals is None else np.cross(forms, normals)


def _unglued(mesh: Mesh) -> Mesh:
    """The cover, with the tags and data that the glued mesh has now."""
    cover = mesh.cover

    # A tag of the cover that still glues to the mesh's is kept, as it may hold just one side of a seam.
    tags: dict[str, Tag | None] = dict.fromkeys(cover.tags)
    for name, tag in mesh.tags.items():
        own = cover.tags.get(name)
        is_unchanged = own is not None and Tag(own.dim, mesh.copies(own.dim).cells[own.cells]) == tag
        tags[name] = own if is_unchanged else Tag(tag.dim, np.isin(mesh.copies(tag.dim).cells, tag.cells))

    # Likewise, the cover's point data may differ between the copies of a vertex.
    vertices = mesh.copies(0)
    point_data = {}
    for name, values in mesh.point_data.items():
        if name not in cover.point_data or not np.array_equal(cover.point_data[name][vertices.first], values):
            point_data[name] = values[vertices.cells]
    return cover.with_tags(tags).with_data(point_data=point_data, cell_data=mesh.cell_data)


def _refined(coarse: Drawing, fields: dict[str, Any]) -> Drawing:
    """The drawing on the fine mesh that the high-order fields share."""
    samples = {name: field.sampled() for name, field in fields.items()}
    first, (fine, _) = next(iter(samples.items()))
    for name, (other, _) in samples.items():
        if other is not fine and not np.array_equal(other.points, fine.points):
            raise Error(f"the fields {first!r} and {name!r} are sampled on different meshes; write a file for each")

    parents = fine.cell_data["cell"]
    if parents.max() + 1 != coarse.mesh.counts[-1]:
        raise Error(f"the field {first!r} lives on a different mesh, with {parents.max() + 1} cells")
    regions = {n: Tag(t.dim, np.isin(parents, t.cells)) for n, t in coarse.mesh.tags.items() if t.dim == fine.dim}
    point_data = {name: np.asarray(values) for name, (_, values) in samples.items()}
    cell_data = {name: values[parents] for name, values in coarse.cell_data.items()}
    return Drawing(fine.with_tags(regions), point_data, {**cell_data, "cell": cell_data.get("cell", parents)})


def _cochain_values(mesh: Mesh, c: Any, name: str) -> NumberArray:
    """A cochain as it is shown on the cover: values at points, densities in cells, or vectors in cells."""
    k = c.degree
    if not 0 <= k <= mesh.dim:
        raise Error(f"the field {name!r} has degree {k}, and the mesh has no cells of that degree")
    values = numbers(c.values, f"the field {name!r}", allow_complex=True)
    if mesh.is_periodic:
        values = mesh.gluing(k) @ values

    if k == 0:
        return values
    if k < mesh.dim:
        return cell_vectors(mesh.cover, k, values, c.proxy)
    measures = mesh.cover.measures(k)
    return np.asarray(values / np.where(measures == 0, np.nan, measures))


def drawing(mesh: Mesh, fields: dict[str, Any]) -> Drawing:
    """The fields first, then the data of the mesh."""
    cover = _unglued(mesh) if mesh.is_periodic else mesh
    point_data: dict[str, NumberArray] = {}
    cell_data: dict[str, NumberArray] = {}
    sampled = {}  # High-order fields, which need a finer mesh.
    for name, field in fields.items():
        if hasattr(field, "sampled"):
            sampled[name] = field
        elif is_cochain(field, mesh, name):
            data = point_data if field.degree == 0 else cell_data
            data[name] = _cochain_values(mesh, field, name)
        else:
            at_points, values = array_field(field, mesh, name)
            if at_points:
                point_data[name] = values[mesh.gluing(0).indices] if mesh.is_periodic else values
            else:
                cell_data[name] = values

    if sampled and point_data:
        raise Error(
            f"the field {next(iter(point_data))!r} has values at the vertices of the mesh, but {next(iter(sampled))!r} "
            "is written on a finer one; write a file for each"
        )
    for data, own in ((point_data, cover.point_data), (cell_data, cover.cell_data)):
        data.update({name: values for name, values in own.items() if name not in fields})
    coarse = Drawing(cover, point_data, cell_data)
    return _refined(coarse, sampled) if sampled else coarse


def real_arrays(data: dict[str, NumberArray], *, planar: bool) -> dict[str, NumberArray]:
    """In types that every format has. With `planar`, vectors and tensors are padded to three dimensions."""
    arrays = {}
    for name, values in data.items():
        if planar and values.shape[1:] in ((2,), (2, 2)):
            values = np.pad(values, [(0, 0)] + [(0, 1)] * (values.ndim - 1))
        if values.ndim > 2:
            values = values.reshape(len(values), -1)
        if values.dtype.kind == "c":
            if {f"{name}.real", f"{name}.imag"} & set(data):
                raise Error(f"the complex field {name!r} is written as {name}.real and {name}.imag; rename the others")
            arrays[f"{name}.real"] = values.real.astype(np.float64)
            arrays[f"{name}.imag"] = values.imag.astype(np.float64)
        else:
            whole = values.dtype.kind != "f" and int(values.max(initial=0)) < 2**63
            arrays[name] = values.astype(np.int64 if whole else np.float64, copy=False)
    return arrays
