import numpy as np
import pytest

import complexes
from tests import zoo


def kinds(mesh):
    return {finding.kind: finding.cells.tolist() for finding in complexes.quality(mesh).findings}


@pytest.mark.parametrize("name", zoo.ALL)
def test_a_sound_mesh_has_no_findings(name):
    assert not kinds(zoo.mesh(name))


def test_shapes_are_one_for_regular_cells():
    triangle = complexes.simplicial([[0, 1, 2]], [[0, 0], [2, 0], [1, 3**0.5]])
    tetrahedron = complexes.simplicial([[0, 1, 2, 3]], [[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    for mesh in (triangle, tetrahedron, complexes.grid((1, 1, 1))):
        assert complexes.quality(mesh).shapes == pytest.approx([1])
    assert complexes.quality(complexes.grid((1, 2))).shapes == pytest.approx([0.8, 0.8])


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1, 1e6)])
def test_each_fault_is_found(scale, shift):
    def mesh(cells, points):
        return complexes.polygonal(cells, np.array(points) * scale + shift)

    unmerged = mesh([[0, 1, 2], [3, 4, 5]], [[0, 0], [1, 0], [0, 1], [1, 0], [1, 1], [0, 1]])
    assert kinds(unmerged) == {
        "coincident points": [1, 2, 3, 5],
        "cracks": unmerged.find_cells(1, [[1, 2], [3, 5]]).tolist(),
    }
    junction = mesh([[0, 1, 2], [1, 3, 4], [4, 3, 2]], [[0, 0], [2, 0], [0, 2], [2, 2], [1, 1]])
    assert kinds(junction) == {"cracks": junction.find_cells(1, [[1, 2], [1, 4], [2, 4]]).tolist()}
    assert kinds(mesh([[0, 1, 2]], [[0, 0], [1, 0], [0.5, 1e-3], [5, 5]])) == {"unused points": [3], "slivers": [0]}
