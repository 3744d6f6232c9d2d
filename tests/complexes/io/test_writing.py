"""A write either finishes or leaves the folder as it was."""

import errno
import os

import numpy as np
import pytest

import complexes
from complexes import read, save, write
from complexes.io.atomic import atomic_path
from tests.complexes.io import samples


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    def interrupted():
        with atomic_path(tmp_path / "a.txt") as temporary:
            temporary.write_text("half")
            assert (tmp_path / "a.txt").read_text() == "old"
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert contents(tmp_path) == {"a.txt": b"old"}


@pytest.mark.parametrize("name", ["a.vtu", "a.msh", "a.ele", "a.inp", "a.cplx"])
def test_a_full_disk_keeps_the_old_files(tmp_path, monkeypatch, name):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write(tmp_path / name, complexes.grid((1, 1), simplices=True))
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(complexes.Error, match=f"{name}: No space left"):
        write(tmp_path / name, complexes.grid((2, 2), simplices=True))
    assert contents(tmp_path) == before


def test_links_and_permissions_are_kept(tmp_path):
    (tmp_path / "real").write_text("old")
    (tmp_path / "real").chmod(0o640)
    (tmp_path / "link.vtu").symlink_to("real")
    write(tmp_path / "link.vtu", samples.house())
    assert (tmp_path / "link.vtu").is_symlink()
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o640
    assert read(tmp_path / "link.vtu").counts[2] == 4


@pytest.mark.parametrize(
    ("name", "build", "fields", "message"),
    [
        ("a.msh", samples.house, None, "general polygons"),
        ("a.msh", samples.plate, {'a"b': np.ones(6)}, "cannot hold the name"),
        ("a.stl", samples.plate, None, "triangles only"),
        ("a.obj", samples.solids, None, "dimension 3"),
        ("a.obj", samples.house, {"k": np.ones(4)}, "holds no fields"),
        ("a.xml", samples.mixed_plane, None, "cannot hold this mesh"),
        ("a.vtu", samples.house, {"k": np.ones(5)}, "each of the 9 points or of the 4 cells"),
        ("a.vtu", samples.house, {"k": list("abcd")}, "real numbers"),
        ("a.vtu", samples.house, {"k": np.sin}, "is a function"),
        ("a.vtu", samples.house, [np.ones(4)], "must be a dict"),
        ("a.vtu", lambda: complexes.grid((2, 2), periodic=True), {"k": np.ones(4)}, "with_data"),
        ("a.vtu", lambda: complexes.simplicial(["abc"]), None, "use save"),
        ("a.vtu", lambda: complexes.grid((1, 1, 1, 1)), None, "use save"),
        ("a.cgns", lambda: complexes.grid((1, 1, 1)), None, "only tetrahedra"),
        ("a.inp", lambda: complexes.skeleton(samples.house(), 0), None, "dimension 0"),
        ("a.png", samples.house, None, "known format"),
        ("none/a.vtu", samples.house, None, "no folder"),
    ],
)
def test_refusals_leave_nothing(tmp_path, name, build, fields, message):
    with pytest.raises(complexes.Error, match=message):
        write(tmp_path / name, build(), fields)
    assert not contents(tmp_path)


def test_arguments_in_the_wrong_order(tmp_path):
    for function in (write, save):
        with pytest.raises(complexes.Error, match="first argument"):
            function(samples.house(), tmp_path / "a.vtu")


def test_loose_cells_are_reported(tmp_path):
    flag = complexes.simplicial([[0, 1, 2], [2, 3]], [[0, 0], [1, 0], [0, 1], [0, 2]])
    with pytest.warns(UserWarning, match="1 cells that lie in no top cell"):
        write(tmp_path / "a.vtu", flag)
