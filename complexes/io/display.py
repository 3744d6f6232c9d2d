"""Fields as a viewer shows them: values at points, and densities and vectors in cells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from complexes.geometry.mesh import Mesh
from complexes.geometry.pieces import normal_of
from complexes.support.arrays import Array, numbers
from complexes.support.errors import Error
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.tags import Tag


@dataclass(frozen=True)
class Drawing:
    """A mesh that is not periodic, with all that is to be shown on it."""

    mesh: Mesh
    point_data: dict[str, Array]
    cell_data: dict[str, Array]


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


def array_field(field: Any, K: ChainComplex, name: str) -> tuple[bool, Array]:
    """Whether an array has a row for each vertex (or else for each top cell), and the array."""
    if callable(field):
        raise Error(f"the field {name!r} is a function; give its values at mesh.points, or a cochain")
    checked = numbers(field, f"the field {name!r}", allow_complex=True)
    values = given if (given := np.asarray(field)).dtype.kind != "O" else checked
    points, cells = K.counts[0], K.counts[-1]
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


def cell_vectors(mesh: Mesh, k: int, values: Array, proxy: str) -> Array:
    """In each top cell, the constant vector whose integrals over its k-cells fit `values` best.

    That is exact for a constant field on any cell, with flat or warped faces. On a surface it is tangent.
    """
    touching = mesh.coboundary(mesh.dim - 1).astype(bool)
    for j in range(mesh.dim - 2, k - 1, -1):
        touching = touching @ mesh.coboundary(j).astype(bool)
    touching = sp.csr_array(touching, dtype=np.float64)
    sizes = np.linalg.norm(mesh.multivectors(k), axis=1)
    sizes[sizes == 0] = 1
    units, n = mesh.multivectors(k) / sizes[:, None], mesh.space_dim
    gram = (touching @ np.einsum("ij,ik->ijk", units, units).reshape(-1, n * n)).reshape(-1, n, n)
    moments = touching @ (units * (values / sizes)[:, None])
    normals = None
    if mesh.dim < n:
        normals = normal_of(mesh.multivectors(2))
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
        across = np.einsum("ij,ik->ijk", normals, normals)
        along = np.eye(3) - across
        gram, moments = along @ gram @ along + across, np.einsum("ijk,ik->ij", along, moments)
    try:
        forms = np.linalg.solve(gram, moments[..., None])[..., 0]
    except np.linalg.LinAlgError:  # A mesh that was not validated may have flat cells.
        forms = np.einsum("ijk,ik->ij", np.linalg.pinv(gram, hermitian=True), moments)
    if k == 1 and (mesh.dim == 3 or proxy != "flux"):
        return forms
    return normal_of(forms) if normals is None else np.cross(forms, normals)


def _unglued(mesh: Mesh) -> Mesh:
    """The cover, with the tags and data that the glued mesh has now."""
    cover = mesh.cover
    tags: dict[str, Tag | None] = dict.fromkeys(cover.tags)
    for name, tag in mesh.tags.items():
        own, glued = cover.tags.get(name), mesh.gluing(tag.dim).indices
        same = own is not None and Tag(own.dim, mesh.gluing(own.dim).indices[own.cells]) == tag
        tags[name] = own if same else Tag(tag.dim, np.isin(glued, tag.cells))
    vertices, point_data = mesh.gluing(0).indices, {}
    first = np.unique(vertices, return_index=True)[1]
    for name, values in mesh.point_data.items():
        if name not in cover.point_data or not np.array_equal(cover.point_data[name][first], values):
            point_data[name] = values[vertices]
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


def drawing(mesh: Mesh, fields: dict[str, Any]) -> Drawing:
    """The fields first, then the data of the mesh."""
    cover = _unglued(mesh) if mesh.is_periodic else mesh
    point_data, cell_data, sampled = {}, {}, {}
    for name, field in fields.items():
        if hasattr(field, "sampled"):
            sampled[name] = field
        elif is_cochain(field, mesh, name):
            k = field.degree
            if not 0 <= k <= mesh.dim:
                raise Error(f"the field {name!r} has degree {k}, and the mesh has no cells of that degree")
            values = numbers(field.values, f"the field {name!r}", allow_complex=True)
            values = mesh.gluing(k) @ values if mesh.is_periodic else values
            if k == 0:
                point_data[name] = values
            elif k == mesh.dim:
                cell_data[name] = values / np.where(cover.measures(k) == 0, np.nan, cover.measures(k))
            else:
                cell_data[name] = cell_vectors(cover, k, values, field.proxy)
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


def real_arrays(data: dict[str, Array], *, planar: bool) -> dict[str, Array]:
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
            arrays[f"{name}.real"], arrays[f"{name}.imag"] = (v.astype(np.float64) for v in (values.real, values.imag))
        else:
            whole = values.dtype.kind != "f" and int(values.max(initial=0)) < 2**63
            arrays[name] = values.astype(np.int64 if whole else np.float64, copy=False)
    return arrays
