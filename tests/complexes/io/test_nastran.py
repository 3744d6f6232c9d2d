import numpy as np
import pytest

import complexes
from tests.complexes.io.checks import tag_sizes

pytestmark = pytest.mark.usefixtures("strict")


def card(*fields):
    return "".join(f"{field:<8}" for field in fields) + "\n"


TRIANGLE = card("CTRIA3", 1, 4, 1, 2, 3, "30.", ".1")
DECK = (
    "SOL 101\nCEND\nTITLE = a, b\nBEGIN BULK\n"
    + '$HMNAME PROP       4"skin" 1\n'
    + card("GRID", 1, "", "0.", "0.")
    + "GRID*   2                               2.5+1           0.              *A\n*A      0.\n"
    + "grid,3,,1.-1,4.D0,0. $ free\n"
    + "GRID\t9\t\t25.\t4.\n"
    + card("CTRIA3", 8, 5, 2, 9, 3)
    + TRIANGLE
    + card("PSHELL", 4, 1, ".1")
    + "ENDDATA\n"
)


def test_the_three_layouts_of_fields(read_text):
    mesh = read_text("a.bdf", DECK)
    assert mesh.points.tolist() == [[0, 0], [25, 0], [0.1, 4], [25, 4]]
    assert mesh.original_indices.tolist() == [1, 2, 3, 9]
    assert {name: tag.cells.tolist() for name, tag in mesh.tags.items()} == {"4": [1], "5": [0], "skin": [1]}


def test_systems_that_are_defined_in_each_other(read_text):
    # System 1 is at (10, 0, 0), with its z along y and its x along z. The others share its axes.
    text = card("CORD2R", 1, "", "10.", "0.", "0.", "10.", "1.", "0.") + card("", "10.", "0.", "1.")
    text += "CORD2S,2,1,0.,0.,0.,0.,0.,1.,+\n+,1.,0.,0.\n" + card("CORD1C", 3, 11, 12, 13) + card("GRDSET", "", 1)
    text += "GRID,11,,0.,0.,0.\nGRID,12,,0.,0.,5.\nGRID,13,,5.,0.,0.\n"
    text += "GRID,1,,1.,2.,3.\nGRID,2,2,2.,60.,90.\nGRID,3,3,2.,180.,7.\n"
    mesh = read_text("a.nas", text + TRIANGLE)
    assert mesh.points == pytest.approx(np.array([[12, 3, 1], [10 + 3**0.5, 1, 0], [10, 7, -2]]))


def test_a_blank_midnode_is_a_straight_edge(read_text):
    grids = "GRID,1,,0.,0.\nGRID,2,,2.,0.\nGRID,3,,0.,2.\nGRID,4,,1.2,1.2\n"
    mesh = read_text("a.bdf", grids + "CTRIA6,1,1,1,2,3,,4\n")
    assert sorted(mesh.midnodes[1][1].tolist()) == [[0, 1], [1, 0], [1.2, 1.2]]


def test_included_files(read_text, tmp_path):
    (tmp_path / "the cells.blk").write_text(TRIANGLE + "GRID,9,,25.,4.\n")
    assert tag_sizes(read_text("a.bdf", DECK.replace(TRIANGLE, "INCLUDE 'the cells.blk'\n")))["skin"] == (2, 1)


def test_losses_are_named(read_text):
    with pytest.warns(UserWarning, match="'CONM2', 'SET3' are left out"):
        read_text("a.bdf", DECK.replace("ENDDATA", "CONM2,7,1\nSET3,1,ELEM,1\nENDDATA"))
    with pytest.warns(UserWarning, match="system 6 is not defined"):
        read_text("a.bdf", DECK.replace("grid,3,,", "grid,3,6,"))


def test_faults_name_their_line(read_text):
    circle = "CORD2R,6,6,0.,0.,0.,0.,0.,1.\n,1.\ngrid,3,6,"
    for old, new, message in [
        ("grid,3,", "grid,4,", "line 11: grid point 3 is used but never defined"),
        ("4.D0", "4.x", "line 9: expected a number, but found '4.X'"),
        ("ENDDATA", "", "cut short"),
        ("grid,3,,", circle, "line 9: .* in terms of itself"),
    ]:
        with pytest.raises(complexes.Error, match=message):
            read_text("a.bdf", DECK.replace(old, new))
