"""Barycentric subdivision and uniform refinement, with points, tags, data and periodic gluing carried over."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

import numpy as np
import scipy.sparse as sp

from complexes.geometry import validity
from complexes.geometry.conformity import has_narrow_crack
from complexes.geometry.curvature import geometric_order
from complexes.geometry.gluing import glued_by_vertices
from complexes.geometry.mesh import Mesh
from complexes.geometry.refined_curvature import with_inherited_curvature
from complexes.operations import splitting
from complexes.operations.centres import Centres, centres_of
from complexes.operations.splitting import Split
from complexes.support.arrays import IntArray, Sparse, frozen, whole_number
from complexes.support.errors import Error
from complexes.support.memory import check_memory
from complexes.topology.algebra.chain_maps import composed_steps
from complexes.topology.chain_complex import ChainComplex
from complexes.topology.incidence import Origin
from complexes.topology.subsets import require_complex
from complexes.topology.tags import Tag

C = TypeVar("C", bound=ChainComplex)


def _children(coarse: ChainComplex, fine: ChainComplex, split: Split, k: int, cells: IntArray) -> Sparse:
    """The matrix of the chain map, on the columns of these k-cells only."""
    children: IntArray
    signs: IntArray
    if k == coarse.dim:
        children = np.flatnonzero(np.isin(split.parents, cells))
        owners = split.parents[children]
        signs = np.ones(len(children), np.int64)
    elif isinstance(coarse, Mesh) and coarse.is_periodic:
        owners, children, signs = split.children(k, coarse.copies(k).first[cells])
        owners = coarse.copies(k).cells[owners]
        children, copy_signs = cast(Mesh, fine).copies(k).glued(children)
        signs = signs * copy_signs
    else:
        owners, children, signs = split.children(k, cells)
    return sp.csr_array((signs, (children, owners)), shape=(fine.count(k), coarse.count(k)))


def _matrices(coarse: ChainComplex, fine: ChainComplex, split: Split) -> tuple[ChainComplex, list[Sparse]]:
    """The chain map of one subdivision, as `Origin.build` gives it. Pickles name this function."""
    return coarse, [_children(coarse, fine, split, k, np.arange(n)) for k, n in enumerate(coarse.counts)]


def _bent(straight: Mesh, cover: Mesh, centres: Centres, parents: IntArray) -> Mesh:
    """The split of a curved cover, moved onto its shape unless that would tangle the straight cells."""
    bent = with_inherited_curvature(straight, cover, centres.means(), parents)
    if (validity.cell_signs(bent, bent.dim) >= validity.cell_signs(straight, bent.dim)).all():
        return bent
    message = "the refined mesh is straight: on the curved shape, the corners of a thin cell would be turned over"
    warnings.warn(message, stacklevel=5)
    return straight


def _placed(mesh: Mesh, split: Split, curved: bool) -> Mesh:
    """The split of the cover, with points and data, glued as the mesh is."""
    centres = centres_of(mesh.cover, split.centres)

    fine = Mesh._placed(split.fine, frozen(centres.interpolated(mesh.cover.points)))
    if curved and geometric_order(mesh) > 1 and mesh.dim <= 3:
        fine = _bent(fine, mesh.cover, centres, split.parents)

    if mesh.is_periodic:  # Two new vertices are one if they are the centres of copies of one cell.
        starts = np.cumsum([0, *mesh.counts])
        classes = [starts[k] + mesh.copies(k).cells[cells] for k, cells in enumerate(split.centres)]
        fine = glued_by_vertices(fine, np.concatenate(classes))

    # Point data go to the old cover, are interpolated there, and come back from the new one.
    to_cover = mesh.copies(0).cells
    from_cover = fine.copies(0).first
    return fine.with_data(
        point_data={name: centres.interpolated(rows[to_cover])[from_cover] for name, rows in mesh.point_data.items()},
        cell_data={name: rows[split.parents] for name, rows in mesh.cell_data.items()},
    )


def _subdivided(K: C, cut: Callable[[ChainComplex], Split], *, curved: bool) -> C:
    """One subdivision by `cut`, with the points, data, tags and chain map."""
    split = cut(K.cover if isinstance(K, Mesh) else K)
    fine = _placed(K, split, curved) if isinstance(K, Mesh) else split.fine
    tags = {name: Tag(t.dim, _children(K, fine, split, t.dim, t.cells).nonzero()[0]) for name, t in K.tags.items()}
    result = fine.with_tags(tags)
    if isinstance(result, Mesh) and result.is_periodic:
        lifted = {name: Tag(t.dim, np.isin(result.copies(t.dim).cells, t.cells)) for name, t in tags.items()}
        result._cover = result.cover.with_tags(lifted)
    result._origin = Origin(partial(_matrices, K, fine, split), incoming=True, inputs=(K,))
    return cast(C, result)


def _check_divisible(K: ChainComplex, purpose: str) -> None:
    if isinstance(K, Mesh) and not K.is_regular:
        raise Error(
            f"{purpose} needs a regular complex, and in this periodic mesh a cell is glued to itself; "
            "start from a mesh that is at least two cells wide"
        )
    require_complex(K, purpose)._require_regular(purpose)
    if K.dim and not K.counts[-1]:
        raise Error(f"{purpose} needs cells of the top degree, and there are none; take skeleton(K, {K.dim - 1}) first")


def barycentric_subdivision(K: C) -> C:
    """Return the simplicial complex with a vertex in each cell, and a simplex for each chain of cells within cells.

    Parameters
    ----------
    K : ChainComplex or Mesh
        It must be regular. Curvature is dropped.

    Returns
    -------
    Mesh or ChainComplex
        The vertices keep their numbers, and the centres of edges, faces, ... follow in the order of their cells.
        The ``chain_map`` leads from `K`, and takes each cell to the sum of its simplices.

    Raises
    ------
    Error
        If `K` is not regular, if a cell of a mesh is not star-shaped, or if the result cannot fit in memory.

    Examples
    --------
    >>> import complexes
    >>> barycentric_subdivision(complexes.polygonal(["abcde"])).counts
    (11, 20, 10)
    """
    _check_divisible(K, "barycentric subdivision")
    return _subdivided(K, splitting.by_flags, curved=False)


_composed = composed_steps  # Older pickles look for it here.


def _uniform_cut(K: ChainComplex) -> Callable[[ChainComplex], Split]:
    """The way to halve the edges of `K`, or of its cover."""
    if not isinstance(K, Mesh):
        return partial(splitting.uniformly, ranks=np.arange(K.counts[0]), points=None)
    if K.is_periodic and has_narrow_crack(K):
        return splitting.by_intervals  # Children are glued by their vertices, and only these all differ in them.

    # The copies of a vertex have one rank, so the two sides of a seam are cut alike.
    return partial(splitting.uniformly, ranks=K.gluing(0).indices, points=K.cover.points)


def refine(K: C, *, times: int = 1, curved: bool = False) -> C:
    """Return the uniform refinement, in which every edge is halved.

    A k-simplex or a box becomes 2^k of its kind. Any other polygon or polyhedron gets a cell at each corner, and
    so does a simplex among other cells above dimension 2.

    Parameters
    ----------
    K
        A mesh, or a regular complex.
    times
        How often to refine.
    curved
        Whether the children of a curved cell follow its shape. By default the straight cells are refined, and
        curvature is dropped.

    Returns
    -------
    Mesh or ChainComplex
        Vertices keep their numbers, and the children of a top cell are numbered together. Tags and data follow. The
        ``chain_map`` leads from `K`, and takes each cell to the sum of its children, so its ``pullback`` restricts
        a cochain to the coarse cells.

    Raises
    ------
    Error
        If `K` is not regular, if a cell of a mesh is not star-shaped, or if the result cannot fit in memory.

    Examples
    --------
    >>> import complexes
    >>> refine(complexes.grid((1, 1, 1), simplices=True), times=2).counts[3]
    384
    """
    _check_divisible(K, "refinement")
    growth = 2.0 ** min(whole_number(times, "times", 0) * K.dim, 900)
    check_memory(40 * (K.dim + 1) * sum(K.counts) * growth, f"refining {times} times", "refine less")

    steps: list[ChainComplex] = [K]
    for _ in range(times if K.dim else 0):
        steps.append(_subdivided(steps[-1], _uniform_cut(steps[-1]), curved=curved))
    result = steps[-1].with_tags({})
    if len(steps) != 2:
        result._origin = Origin(partial(composed_steps, steps), incoming=True, inputs=(K,))
    return cast(C, result)
