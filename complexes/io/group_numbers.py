"""The numbers that a file gave its groups, by which other solvers assign materials and conditions."""

from __future__ import annotations

from complexes.geometry.mesh import Mesh


def group_numbers(mesh: Mesh) -> dict[tuple[str, int], int]:
    """By the name and dimension of each tag, the number that it had in the file that the mesh was made from."""
    ancestors = [mesh]
    for ancestor in ancestors:
        if ancestor._group_numbers:
            return dict(ancestor._group_numbers)
        if ancestor._origin is not None:
            ancestors += [parent for parent in ancestor._origin.inputs if isinstance(parent, Mesh)]
    return {}
