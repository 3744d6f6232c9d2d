"""``cochain info``: what is in a mesh file, and what looks wrong with it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import complexes
from cochain.cli.options import AsJson, MeshPath, Periodic
from cochain.cli.output import report
from complexes import ChainComplex, Error, Mesh
from complexes.geometry.curvature import geometric_order
from complexes.geometry.quality import quality
from complexes.support.arrays import FloatArray


def _unless_refused(question: Callable[[], bool]) -> bool | None:
    try:
        return question()
    except Error:  # Not every complex has an answer, as one known only by its matrices has no manifoldness.
        return None


def _topology(K: ChainComplex) -> dict[str, Any]:
    groups = [K.homology(k) for k in range(K.dim + 1)]
    return {
        "dim": K.dim,
        "counts": K.counts,
        "euler_characteristic": K.euler_characteristic,
        "betti": [group.rank for group in groups],
        "torsion": [group.torsion for group in groups],
        "homology": [str(group) for group in groups],
        "manifold": _unless_refused(lambda: K.is_manifold),
        "orientable": _unless_refused(lambda: K.is_orientable),
        "boundary_faces": len(K.boundary_cells(max(K.dim - 1, 0))),
        "tags": {name: {"dim": tag.dim, "count": len(tag)} for name, tag in K.tags.items()},
    }


def _spread(values: FloatArray) -> dict[str, float]:
    return {"min": float(values.min()), "median": float(np.median(values)), "max": float(values.max())}


def _geometry(mesh: Mesh) -> dict[str, Any]:
    found = quality(mesh)
    points = mesh.cover.points
    n = mesh.dim
    tagged = [tag.cells for tag in mesh.tags.values() if tag.dim == n - 1]
    untagged = np.setdiff1d(mesh.boundary_cells(max(n - 1, 0)), np.concatenate([[], *tagged]))
    return {
        "space_dim": mesh.space_dim,
        "periodic": mesh.is_periodic,
        "order": geometric_order(mesh),
        "second_order": bool(mesh.cover.midnodes),
        "bounds": np.column_stack([points.min(axis=0), points.max(axis=0)]),
        "measure": float(mesh.measures(n).sum()),
        "edge_lengths": _spread(mesh.measures(1)) if n else None,
        "shape_quality": _spread(found.shapes),
        "untagged_boundary_faces": len(untagged),
        "point_data": list(mesh.point_data),
        "cell_data": list(mesh.cell_data),
        "warnings": [{"kind": f.kind, "count": len(f.cells), "message": f.message} for f in found.findings],
    }


def _table(results: dict[str, Any]) -> dict[str, Any]:
    """The results as rows for a reader: one for each tag and warning, and none for what is empty or said twice."""
    rows: dict[str, Any] = {}
    for key, value in results.items():
        if key == "tags":
            rows.update({f"tag {name}": f"{t['count']} cells of dimension {t['dim']}" for name, t in value.items()})
        elif key == "warnings":
            rows.update({f"warning {number}": w["message"] for number, w in enumerate(value, 1)})
        elif key not in ("torsion", "second_order") and not (isinstance(value, list) and not value):
            rows[key.replace("_", " ")] = value
    return rows


def info(mesh: MeshPath, periodic: Periodic = False, as_json: AsJson = False) -> None:
    """Show a mesh's cells, homology, tags and quality, and anything suspicious.

    Example: cochain info plate.msh --json
    """
    K = complexes.read(mesh, periodic=periodic)
    results = {"file": str(mesh), **_topology(K)}
    if isinstance(K, Mesh) and K.counts[-1]:
        results |= _geometry(K)
    report(results, as_json, _table(results))
