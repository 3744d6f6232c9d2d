"""The native format, which keeps any complex or mesh with its tags, data and cochains, bit for bit."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from complexes.geometry.curved_cells import CurvedCells
from complexes.geometry.mesh import Mesh
from complexes.geometry.reference_cells import CELLS, lattice
from complexes.io.atomic import FilePath, as_path, atomic_path
from complexes.io.container import read_container, write_container
from complexes.io.display import array_field, is_cochain, named_fields
from complexes.io.group_numbers import group_numbers
from complexes.io.high_order import MAX_ORDER
from complexes.io.streams.source import BYTES_PER_FILE_BYTE, FREE_BYTES, file_bytes
from complexes.support.arrays import FloatArray, IntArray, NumberArray, Sparse, as_points, frozen
from complexes.support.errors import Error
from complexes.topology.algebra.chains import Chain
from complexes.topology.algebra.coefficients import small_prime
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.incidence import is_abstract
from complexes.topology.matrices import check_shapes, check_square_is_zero, sealed
from complexes.topology.ragged import Ragged

T = TypeVar("T")


@dataclass(frozen=True)
class Saved:
    """A complex, and the degree, values and proxy of each cochain that was saved with it; and its chains."""

    complex: ChainComplex
    cochains: dict[str, tuple[int, NumberArray, Any]]
    chains: dict[str, tuple[int, NumberArray]]


def _encoded(value: Any) -> Any:
    """A label or an exact number as JSON."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | str) or (isinstance(value, int) and abs(value) < 2**53):
        return value
    if isinstance(value, tuple | frozenset):
        return ["tuple" if isinstance(value, tuple) else "frozenset", *map(_encoded, value)]
    if isinstance(value, int):
        return ["int", hex(value)]
    if isinstance(value, float | bytes):
        return ["float" if isinstance(value, float) else "bytes", value.hex()]
    if hasattr(value, "denominator"):
        return ["fraction", _encoded(int(value.numerator)), _encoded(int(value.denominator))]
    raise Error(
        f"the label {value!r} cannot be saved; labels must be numbers, strings, or tuples or frozensets of them"
    )


def _decoded(value: Any) -> Any:
    """The inverse of `_encoded`."""
    match value:
        case None | int() | str():
            return value
        case ["tuple", *items]:
            return tuple(map(_decoded, items))
        case ["frozenset", *items]:
            return frozenset(map(_decoded, items))
        case ["int", text]:
            return int(text, 16)
        case ["float", text]:
            return float.fromhex(text)
        case ["bytes", text]:
            return bytes.fromhex(text)
        case ["fraction", numerator, denominator]:
            return Fraction(_decoded(numerator), _decoded(denominator))
    raise Error("a label or a number has an unknown form")


def _encoded_values(values: NumberArray) -> Any:
    return [_encoded(value) for value in values] if values.dtype.kind == "O" else values


def _decoded_values(values: Any, count: int, name: str) -> NumberArray:
    if isinstance(values, list):
        values = np.fromiter(map(_decoded, values), object, len(values))
    if values.shape != (count,):
        raise Error(f"{name} does not match the counts")
    return np.asarray(values)


def _described(K: ChainComplex) -> dict[str, Any]:
    """All the state of a complex or a mesh, as JSON values and arrays. `_restored` is the inverse."""
    lists = [
        [k, cells.offsets, cells.values] if isinstance(cells, Ragged) else [k, None, cells]
        for k, cells in K._vertex_lists.items()
    ]
    content = {
        "identity": K._identity.hex(),
        "counts": K.counts,
        "regular": bool(K.is_regular),
        "boundaries": [[b.indptr, b.indices, b.data] for b in map(K.boundary, range(1, K.dim + 1))],
        "vertices": lists,
        "labels": None if K.labels == range(K.counts[0]) else [_encoded(label) for label in K.labels],
        "tags": [[name, tag.dim, tag.cells] for name, tag in K.tags.items()],
    }

    if K.modulus:
        content["modulus"] = K.modulus
    if K._cancelled:
        patterns = {k: sealed(sp.csr_array(matrix).astype(bool)) for k, matrix in K._cancelled.items()}
        content["faces"] = [[k, matrix.indptr, matrix.indices] for k, matrix in patterns.items()]
    if isinstance(K, Mesh):
        content |= _described_geometry(K)
    elif not is_abstract(K):
        content["stands_for_shape"] = True
    return content


def _described_geometry(mesh: Mesh) -> dict[str, Any]:
    """What a mesh adds to its complex."""
    content = {
        "points": mesh.points,
        "point_data": list(mesh.point_data.items()),
        "cell_data": list(mesh.cell_data.items()),
        "original_indices": mesh._original_indices,
        "midnodes": [[int(k), *pair] for k, pair in mesh.midnodes.items()],
        "cover": _described(mesh.cover) if mesh.is_periodic else None,
        "gluing": mesh._gluing,
    }
    numbers = group_numbers(mesh)
    if numbers:
        content["group_numbers"] = [[name, dim, number] for (name, dim), number in numbers.items()]
    if mesh._curved:
        content["curved"] = [[cells.name, cells.order, cells.corners, cells.nodes] for cells in mesh._curved]
    return content


def _indices(values: IntArray, count: int) -> IntArray:
    """Saved numbers, which must be integers below `count`. Kernels index with them unchecked."""
    if values.dtype.kind != "i" or (values.size and not 0 <= values.min() <= values.max() < count):
        raise Error("an index is out of range")
    return values


def _matrix(shape: tuple[int, int], offsets: IntArray, columns: IntArray, entries: IntArray) -> Sparse:
    """A saved integer matrix, from its CSR arrays, which are checked."""
    rows = Ragged.of(Ragged(offsets, _indices(columns, shape[1])), "a matrix")
    if len(rows) != shape[0] or entries.shape != columns.shape or entries.dtype != np.int64:
        raise Error("a boundary matrix does not match the counts")
    matrix = sp.csr_array((entries, rows.values, rows.offsets), shape=shape)
    if not matrix.has_canonical_format or not entries.all():
        raise Error("a boundary matrix has entries that are zero, repeated or out of order")
    return matrix


def _curved_cells(mesh: Mesh, name: str, order: int, corners: IntArray, nodes: FloatArray) -> CurvedCells:
    cell = CELLS[name]
    if type(order) is not int or not 1 <= order <= 2 * MAX_ORDER or corners.shape[1:] != (len(cell.corners),):
        raise Error("curved cells have a wrong order or number of corners")
    shape = (len(corners), len(lattice(cell, order)), mesh.space_dim)
    if nodes.shape != shape or nodes.dtype != np.float64 or not np.isfinite(nodes).all():
        raise Error("the nodes of curved cells do not match their order, or are not finite")
    return CurvedCells(name, order, _indices(corners, mesh.counts[0]), nodes)


def _vertex_lists(saved: list[Any], counts: Sequence[int]) -> dict[int, IntArray | Ragged]:
    """The saved vertices of the cells of each degree, checked."""
    lists: dict[int, IntArray | Ragged] = {}
    for k, offsets, values in saved:
        vertices = _indices(values, counts[0])
        lists[k] = vertices if offsets is None else Ragged(offsets, vertices)
        rows = Ragged.of(lists[k])
        if k < 0 or len(rows) != counts[k] or (rows.sizes <= k).any() or (k == 1 and (rows.sizes != 2).any()):
            raise Error(f"the vertices of the {k}-cells do not match the counts")
    return lists


def _restored(content: dict[str, Any], most_cells: int) -> ChainComplex:
    """The complex or mesh that `_described` gave this content. Nothing in it is trusted."""
    counts = content["counts"]
    if not all(type(count) is int and 0 <= count <= most_cells for count in counts):
        raise Error(f"it declares {counts} cells, over the limit of {most_cells} for a file of its size")
    shapes = pairwise(counts)
    boundaries = [_matrix(shape, *arrays) for shape, arrays in zip(shapes, content["boundaries"], strict=True)]
    check_shapes(boundaries)
    modulus = small_prime(content["modulus"]) if "modulus" in content else None
    regular = bool(content["regular"])
    if modulus and regular:
        raise Error("a regular complex has a modulus")
    check_square_is_zero(boundaries, modulus)

    lists = _vertex_lists(content["vertices"], counts)
    K = ChainComplex._trusted(boundaries, counts[0], regular=regular, vertex_lists=lists, modulus=modulus)
    K._identity = bytes.fromhex(content["identity"])
    K._cancelled = {
        k: _matrix((K.count(k + 1), K.count(k)), offsets, faces, np.ones(faces.shape, np.int64))
        for k, offsets, faces in content.get("faces", [])
    }
    if content["labels"] is not None:
        labels: Sequence[Hashable] = tuple(map(_decoded, content["labels"]))
        if len(labels) != counts[0]:
            raise Error("the labels do not match the counts")
        K._labels = labels
    K = K.with_tags({name: (dim, cells) for name, dim, cells in content["tags"]})

    if "points" in content:
        return _restored_mesh(K, content, most_cells)
    K._stands_for_shape = bool(content.get("stands_for_shape"))
    return K


def _restored_mesh(K: ChainComplex, content: dict[str, Any], most_cells: int) -> Mesh:
    """The complex `K`, with what `_described_geometry` added."""
    mesh = Mesh._placed(K, frozen(as_points(content["points"])))
    mesh._curved = tuple(_curved_cells(mesh, *cells) for cells in content.get("curved", []))
    numbers = content.get("group_numbers", [])
    mesh._group_numbers = tuple(((str(name), int(dim)), int(number)) for name, dim, number in numbers)

    if content["cover"] is not None:
        cover = _restored(content["cover"], most_cells)
        by_degree = zip(content["gluing"], K.counts, strict=True)
        gluing = tuple((_indices(cells, count), signs) for (cells, signs), count in by_degree)
        shapes = [(*cells.shape, *signs.shape) for cells, signs in gluing]
        if not isinstance(cover, Mesh) or shapes != [(count, count) for count in cover.counts]:
            raise Error("the gluing does not match the cover")
        mesh._cover = cover
        mesh._gluing = gluing

    return mesh.with_data(
        point_data=dict(content["point_data"]),
        cell_data=dict(content["cell_data"]),
        original_indices=content["original_indices"],
        midnodes={k: (cells, points) for k, cells, points in content["midnodes"]},
    )


def save(path: FilePath, complex: ChainComplex, fields: Mapping[str, Any] | None = None) -> None:
    """Save any complex or mesh in the native format, from which `load` restores it bit for bit.

    The write is atomic, and the file holds no pickle. Its usual extension is ``.cplx``.

    Parameters
    ----------
    path
        The file, which is replaced if it exists.
    complex
        Any complex or mesh. Its labels, tags, data, curvature and gluing are kept.
    fields
        By name: cochains and chains, which `cochain.load` restores; or, on a mesh, arrays with a row for each point or
        each top cell, which come back in ``point_data`` or ``cell_data``.

    Raises
    ------
    Error
        If a field lives on another complex, if a label is of a type that cannot be saved, or if the file cannot be
        written.

    Examples
    --------
    >>> import tempfile
    >>> import complexes
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(folder + "/flag.cplx", complexes.simplicial(["abc", "cd"]))
    ...     load(folder + "/flag.cplx").labels
    ('a', 'b', 'c', 'd')
    """
    target = as_path(path)
    if not isinstance(complex, ChainComplex):
        raise Error(f"save takes a complex or a mesh, not a {type(complex).__name__}; for cochains, use cochain.save")

    cochains = []
    chains = []
    for name, field in named_fields(fields).items():
        if isinstance(field, Chain):
            if not field.complex.has_same_cells(complex):
                raise Error(f"the chain {name!r} lives on a different complex: {field.complex!r}")
            chains.append([name, int(field.degree), _encoded_values(field.values)])
        elif is_cochain(field, complex, name):
            cochains.append([name, int(field.degree), _encoded_values(field.values), field.proxy])
        elif isinstance(complex, Mesh) and not hasattr(field, "sampled"):
            at_points, array = array_field(field, complex, name)
            data = {name: array}
            complex = complex.with_data(point_data=data) if at_points else complex.with_data(cell_data=data)
        else:
            raise Error(f"the field {name!r} cannot be saved with this complex; give a Cochain on it")

    content = {"complex": _described(complex), "cochains": cochains}
    if chains:
        content["chains"] = chains
    with atomic_path(target) as temporary:
        write_container(temporary, content)


def save_result(path: FilePath, complex: ChainComplex, kind: str, content: dict[str, Any]) -> None:
    """Save a solver's result, as JSON values and arrays, beside its mesh. `load` still finds the mesh alone."""
    result = {"kind": kind, "content": content}
    with atomic_path(as_path(path)) as temporary:
        write_container(temporary, {"complex": _described(complex), "cochains": [], "result": result})


def load_result(path: FilePath, restorers: Mapping[str, Callable[[Any, dict[str, Any]], T]]) -> T:
    """Pass the mesh and the content that `save_result` wrote to the restorer of their kind."""
    file = as_path(path)
    data = file_bytes(file)

    def restore(content: dict[str, Any]) -> T | None:
        kind = content["result"]["kind"] if "result" in content else ""
        if kind not in restorers:
            return None
        return restorers[kind](_restored(content["complex"], _most_cells(data)), content["result"]["content"])

    result = read_container(file, data, restore)
    if result is None:
        raise Error(f"{file} holds no solution; complexes.load gives its mesh, and cochain.load its cochains")
    return result


def _most_cells(data: bytes) -> int:
    """More than this in a file of this size would be a false claim, made to exhaust the memory."""
    return (FREE_BYTES + BYTES_PER_FILE_BYTE * len(data)) // 64


def read_saved(path: Path, data: bytes) -> Saved:
    """All that a native file holds."""

    def restore(content: dict[str, Any]) -> Saved:
        K = _restored(content["complex"], _most_cells(data))
        cochains = {}
        for name, degree, values, proxy in content["cochains"]:
            cochains[name] = degree, _decoded_values(values, K.count(degree), f"the cochain {name!r}"), proxy
        chains = {}
        for name, degree, values in content.get("chains", []):
            chains[name] = degree, _decoded_values(values, K.count(degree), f"the chain {name!r}")
        return Saved(K, cochains, chains)

    return read_container(path, data, restore)


def load(path: FilePath) -> ChainComplex | Any:
    """Load the complex or mesh in a file that `save` wrote. `cochain.load` gives the cochains too.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Mesh or ChainComplex
        What was saved, bit for bit. Its cochains mix with those of the original.

    Raises
    ------
    Error
        If the file is missing or damaged, or has a newer version of the format.

    Examples
    --------
    >>> import tempfile
    >>> import complexes
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(folder + "/ring.cplx", complexes.grid(3, periodic=True))
    ...     load(folder + "/ring.cplx").is_periodic
    True
    """
    file = as_path(path)
    return read_saved(file, file_bytes(file)).complex
