"""What Gmsh exports in the formats of other programs gives the mesh that it has."""

import numpy as np
import pytest

import complexes
from tests.complexes.io.checks import assert_is_warped, one_warped_element, tag_centres, tag_measure, tag_sizes

pytestmark = pytest.mark.usefixtures("strict")

# Gmsh's types, by order. Its interface does not describe wedges beyond order 2.
QUADRATIC = [8, 9, 10, 16, 11, 12, 17, 13, 18, 14, 19]
CUBIC = [26, 21, 36, 29, 92, 118]
QUARTIC = [27, 23, 37, 30, 93]
WEDGES_AND_PYRAMIDS = {13, 18, 14, 19, 118}
# The types that Gmsh leaves out of a format, or cuts short in it.
NOT_EXPORTED = {
    ".inp": {14, 118},
    ".bdf": set(),
    ".mesh": WEDGES_AND_PYRAMIDS,
    ".unv": {14, 19, 118},
    ".med": {14, *CUBIC, *QUARTIC},
    ".cgns": {19},
}


@pytest.mark.parametrize("suffix", NOT_EXPORTED)
def test_every_node_of_every_element_is_in_its_place(live_gmsh, tmp_path, suffix):
    live_gmsh.option.setNumber("Mesh.BdfFieldFormat", 2)
    for code in sorted({*QUADRATIC, *CUBIC, *QUARTIC} - NOT_EXPORTED[suffix]):
        one_warped_element(live_gmsh, code)
        live_gmsh.write(str(tmp_path / f"{code}{suffix}"))
        assert_is_warped(complexes.read(tmp_path / f"{code}{suffix}"), 1e-7 if suffix == ".bdf" else 1e-11)


def two_boxes(gmsh, order):
    """Boxes of volume 1 and 2 side by side, with a group for each, for both, and for the face x = 0."""
    gmsh.model.occ.fragment(
        [(3, gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1))], [(3, gmsh.model.occ.addBox(1, 0, 0, 2, 1, 1))]
    )
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], name="iron")
    gmsh.model.addPhysicalGroup(3, [2], name="air")
    gmsh.model.addPhysicalGroup(3, [1, 2], name="both")
    (_, left), *_ = gmsh.model.getEntitiesInBoundingBox(-0.1, -1, -1, 0.1, 2, 2, 2)
    gmsh.model.addPhysicalGroup(2, [left], name="left")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.7)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    return left


@pytest.mark.parametrize("order", [1, 2])
def test_groups_keep_their_names(live_gmsh, tmp_path, order):
    two_boxes(live_gmsh, order)
    for suffix in (".inp", ".unv", ".med", ".cgns"):
        live_gmsh.write(str(tmp_path / f"a{suffix}"))
        mesh = complexes.read(tmp_path / f"a{suffix}")
        assert [tag_measure(mesh, name) for name in ("iron", "air", "both", "left")] == pytest.approx([1, 2, 3, 1])
        assert not tag_centres(mesh, "left")[:, 0].any()
        assert mesh.betti() == (1, 0, 0, 0)


@pytest.mark.parametrize(("suffix", "fields"), [(".mesh", 0), (".bdf", 0), (".bdf", 1), (".bdf", 2)])
def test_entities_keep_their_numbers(live_gmsh, tmp_path, suffix, fields):
    left = two_boxes(live_gmsh, 2)
    live_gmsh.option.setNumber("Mesh.BdfFieldFormat", fields)
    live_gmsh.write(str(tmp_path / f"a{suffix}"))
    mesh = complexes.read(tmp_path / f"a{suffix}")
    assert left == 1
    assert [tag_measure(mesh, name) for name in ("1_3d", "2", "1_2d")] == pytest.approx([1, 2, 1], rel=1e-5)


def test_the_zones_of_a_partitioned_cgns_file_are_joined(live_gmsh, tmp_path):
    two_boxes(live_gmsh, 1)
    whole = complexes.from_gmsh()
    live_gmsh.model.mesh.partition(3)
    live_gmsh.write(str(tmp_path / "a.cgns"))
    mesh = complexes.read(tmp_path / "a.cgns")
    assert mesh.counts == whole.counts == complexes.from_gmsh().counts
    assert tag_sizes(whole).items() <= tag_sizes(mesh).items()


def test_structured_cgns(live_gmsh, tmp_path):
    two_boxes(live_gmsh, 1)
    live_gmsh.model.mesh.clear()
    live_gmsh.model.mesh.setTransfiniteAutomatic()
    live_gmsh.model.mesh.generate(3)
    live_gmsh.option.setNumber("Mesh.CgnsExportStructured", 1)
    live_gmsh.write(str(tmp_path / "a.cgns"))
    mesh = complexes.read(tmp_path / "a.cgns")
    assert mesh.counts == complexes.from_gmsh().counts
    assert tag_measure(mesh, "left") == pytest.approx(1)
    assert tag_measure(mesh, "air_both") == pytest.approx(2)  # Gmsh joins the names of a zone's groups.


def test_periodic_nodes(live_gmsh, tmp_path):
    live_gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    live_gmsh.model.occ.synchronize()
    shift = np.eye(4)
    shift[0, 3] = 1
    live_gmsh.model.mesh.setPeriodic(1, [2], [4], shift.ravel())
    live_gmsh.model.mesh.generate(2)
    live_gmsh.write(str(tmp_path / "a.cgns"))
    assert complexes.read(tmp_path / "a.cgns").betti() == (1, 0, 0)
    assert complexes.read(tmp_path / "a.cgns", periodic=True).betti() == (1, 1, 0)
    assert complexes.from_gmsh(periodic=True).betti() == (1, 1, 0)


@pytest.mark.parametrize("suffix", [".cgns", ".med", ".bdf", ".mesh"])
def test_gmsh_opens_what_we_write(live_gmsh, tmp_path, suffix):
    mesh = complexes.grid((2, 2, 2), simplices=True)
    complexes.write(tmp_path / f"a{suffix}", mesh)
    live_gmsh.open(str(tmp_path / f"a{suffix}"))
    opened = complexes.from_gmsh()
    assert opened.counts == mesh.counts
    assert opened.measures(3).sum() == pytest.approx(1)


@pytest.mark.parametrize("suffix", [*NOT_EXPORTED, ".msh", ".geo", ".vol", ".exo", ".xdmf"])
def test_reading_runs_no_script(live_gmsh, tmp_path, suffix):
    marker = tmp_path / "marker"
    script = f'Printf("ran") > "{marker.as_posix()}";\n'
    (tmp_path / f"script{suffix}").write_text(script)
    with pytest.raises(complexes.Error, match="script"):
        complexes.read(tmp_path / f"script{suffix}")

    if suffix in (*NOT_EXPORTED, ".msh"):
        one_warped_element(live_gmsh, 4)
        live_gmsh.write(str(tmp_path / f"a{suffix}"))
        (tmp_path / f"a{suffix}.opt").write_text(script)
        assert complexes.read(tmp_path / f"a{suffix}").counts == (4, 6, 4, 1)
    assert not marker.exists()

    if suffix == ".msh":  # Gmsh itself does run it, so the script is a fair test.
        live_gmsh.open(str(tmp_path / "a.msh"))
        assert marker.exists()
