import numpy as np
import pytest

import complexes
from tests.complexes.io.checks import tag_centres, tag_measure, tag_sizes

pytestmark = pytest.mark.usefixtures("strict")

BRICK = """*Node
1, 0, 0, 0
2, 2, 0, 0
3, 2, 1, 0
4, 0, 1, 0
5, 0, 0, 3
6, 2, 0, 3
7, 2, 1, 3
8, 0, 1, 3
*Element, type=DC3D8
7, 1, 2, 3, 4,
   5, 6, 7, 8
"""
DECK = f"""*Heading
** Two bricks, one of them moved and then turned
*Part, name="Bar one"
{BRICK}*Elset, elset=Steel, generate
1, 99, 2
*Nset, nset=corner
1,
*End Part
*Part, name=Unused
{BRICK}*End Part
*Assembly, name=Assembly
*Instance, name=A, part="Bar one"
*End Instance
*Instance, name=B,
  part="BAR ONE"
10., 0., 0.
0., 0., 0., 0., 0., 1., 90.
*End Instance
*Elset, elset=_lid_S2, internal, instance=B
7,
*Surface, type=ELEMENT, name=lid
_lid_S2, S2
*Surface, name=skin
a.steel,
*Nset, nset=pins
A.corner, B.2
*End Assembly
*Step
*Node Output, nset=pins
U
*End Step
"""


def test_instances_are_placed_and_their_sets_named(read_text):
    mesh = read_text("a.inp", DECK)
    assert mesh.centroids(3) == pytest.approx(np.array([[1, 0.5, 1.5], [-0.5, 11, 1.5]]))
    assert tag_sizes(mesh) == {
        **dict.fromkeys(["A", "B", "A.Steel", "B.Steel"], (3, 1)),
        **dict.fromkeys(["A.corner", "B.corner"], (0, 1)),
        **dict.fromkeys(["corner", "pins"], (0, 2)),
        "Steel": (3, 2), "lid": (2, 1), "skin": (2, 6),
    }  # fmt: skip
    assert tag_centres(mesh, "lid") == pytest.approx(np.array([[-0.5, 11, 3]]))
    assert tag_centres(mesh, "pins").tolist() == [[0, 0, 0], [0, 12, 0]]


@pytest.mark.parametrize(
    ("kind", "corners", "faces"),
    [
        ("C3D4", [1, 2, 4, 5], ["123", "142", "243", "341"]),
        ("C3D6", [1, 2, 4, 5, 6, 8], ["123", "465", "1254", "2365", "3146"]),
        ("C3D8R", range(1, 9), ["1234", "5876", "1562", "2673", "3784", "4851"]),
        ("CPE4", [1, 2, 3, 4], ["12", "23", "34", "41"]),
    ],
)
def test_sides_have_the_numbers_of_the_manual(read_text, kind, corners, faces):
    text = BRICK.split("*Element")[0] + f"*Element, type={kind}\n1, {', '.join(map(str, corners))}\n"
    mesh = read_text("a.inp", text + "".join(f"*Surface, name={face}\n1, S{i}\n" for i, face in enumerate(faces, 1)))
    for face in faces:
        vertices = mesh.vertices(mesh.dim - 1)[mesh.tags[face].cells[0]]
        assert set(mesh.original_indices[vertices]) == {corners[int(corner) - 1] for corner in face}


def test_sets_follow_their_blocks(read_text):
    text = "*NODE\n" + "".join(f"{i + 1}, {i // 2}, {i % 2}\n" for i in range(8))
    for cell, name in enumerate(["", ", ELSET=gap", ", elset=GAP"]):
        text += (
            f"*ELEMENT, TYPE=CAX4{name}\n{9 - cell}, {2 * cell + 1}, {2 * cell + 3}, {2 * cell + 4}, {2 * cell + 2},\n"
        )
    mesh = read_text("a.inp", text + "*ELSET, ELSET=all\ngap, 9\n")
    assert {name: tag.cells.tolist() for name, tag in mesh.tags.items()} == {"gap": [1, 2], "all": [0, 1, 2]}


def test_local_systems(read_text):
    nodes = "*System\n5, 5, 0, 5, 6, 0\n*Node, system=C\n1, 2, 0\n2, 2, 90\n*System\n*Node\n3, , 1\n"
    mesh = read_text("a.inp", nodes + "*Element, type=S3\n1, 1, 2, 3\n")
    assert mesh.points.tolist() == [[5, 7], [3, 5], [0, 1]]


def test_included_files(read_text, tmp_path):
    nodes, elements = BRICK.removeprefix("*Node\n").split("*Element, type=DC3D8\n")
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "nodes.txt").write_text(nodes)
    (tmp_path / "cells.inp").write_text(elements)
    deck = "*Node\n*Include, input=parts\\nodes.txt\n*Element, input=cells.inp, type=C3D8, elset=bar\n"
    assert tag_measure(read_text("a.inp", deck), "bar") == pytest.approx(6)
    with pytest.warns(UserWarning, match="'loads.inp' is missing"):
        read_text("a.inp", deck + "*Include, input=loads.inp\n")
    (tmp_path / "cells.inp").write_text("\n" + elements.replace("8", "x"))
    with pytest.raises(complexes.Error, match=r"cells\.inp, line 3: expected a number"):
        read_text("a.inp", deck)
    with pytest.raises(complexes.Error, match="includes itself"):
        read_text("a.inp", "*Include, input=a.inp\n")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("*Element, type=SPRINGA\n9, 1, 2\n", "SPRINGA"),
        ("*Nmap, nset=a, type=scale\n", "NMAP is not carried out"),
        ("*Elset, elset=a\n7, 8\n", "'a' loses 1"),
        ("*Surface, name=a, combine=union\nb, c\n", "'a' is left out"),
    ],
)
def test_losses_are_named(read_text, more, message):
    with pytest.warns(UserWarning, match=message):
        assert read_text("a.inp", BRICK + more).counts[3] == 1


def test_faults_name_their_line(read_text):
    for text, message in [
        (BRICK.replace("7, 8\n", "7, 9\n"), "line 11: node 9 is used but never defined"),
        (BRICK.replace("7, 8\n", "7\n"), "line 11: expected 8 nodes"),
        ("*Ngen\n1, 9\n" + BRICK.replace("7, 8\n", "7, 9\n"), "never defined; .NGEN is not carried out"),
        ("*Instance, name=A, part=P\n", "line 1: the part 'P'"),
    ]:
        with pytest.raises(complexes.Error, match=message):
            read_text("a.inp", text)
