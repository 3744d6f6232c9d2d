"""Whether the cells of a mesh meet face to face."""

from __future__ import annotations

import numpy as np

from complexes.geometry.mesh import Mesh
from complexes.support.arrays import BoolArray

#: Faces in a tag whose name starts with this word, in any case, are meant to touch without being joined.
CRACK = "crack"


def meant_cracks(mesh: Mesh) -> BoolArray:
    """Which faces are tagged as cracks."""
    is_meant = np.zeros(mesh.count(mesh.dim - 1), bool)
    for name, tag in mesh.tags.items():
        if name.lower().startswith(CRACK) and tag.dim == mesh.dim - 1:
            is_meant[tag.cells] = True
    return is_meant
