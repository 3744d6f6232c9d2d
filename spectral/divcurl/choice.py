"""Which family and degree a call gets, when it does not say."""

from __future__ import annotations

from typing import TypeAlias

from complexes import Error, Mesh
from complexes.support.errors import one_of
from spectral.cubes.splitting import has_only_cubes
from spectral.divcurl.on_cubes import bytes_needed
from spectral.polynomials import checked_degree
from spectral.space import FAMILIES

#: One polynomial degree, or those of u and of v.
Degree: TypeAlias = int | tuple[int, int]

DEFAULT_DEGREE = 4
COSTLY_BYTES = 1e9  # A split into cubes that needs more is avoided or warned of, unless the user asked for it.


def chosen_elements(
    mesh: Mesh, degree: Degree | None, elements: str | None, *, is_weak: bool
) -> tuple[str, tuple[int, int]]:
    """The family, and the degrees of u and of v."""
    if mesh.dim < mesh.space_dim:
        if is_weak or elements == "cubes":
            raise Error('a surface in space needs elements="simplices" and constraints="exact"')
        elements = elements or "simplices"

    if elements is None:
        # Programs that give a degree alone rely on getting cubes.
        takes_cubes = degree is not None or is_weak or has_only_cubes(mesh)
        elements = "cubes" if takes_cubes else "simplices"
    if one_of(elements, FAMILIES, "elements") == "simplices" and is_weak:
        raise Error('constraints="weak" needs elements="cubes"; on simplices both equations always hold exactly')

    if isinstance(degree, tuple | list) and len(degree) == 2:
        return elements, (checked_degree(degree[0]), checked_degree(degree[1]))
    both = DEFAULT_DEGREE if degree is None else checked_degree(degree)
    return elements, (both, both)


def bytes_to_split(mesh: Mesh, degree: int) -> float:
    """About what a solve needs if the cells are split into cubes, one for each corner; 0 if they are cubes already."""
    if has_only_cubes(mesh):
        return 0.0
    count = len(mesh.cover.vertices(mesh.dim).values)
    return bytes_needed(mesh.dim, degree, count, count, weak=False)
