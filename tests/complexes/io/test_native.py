from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import cochain
import complexes
from complexes import load, read, save, write
from tests.complexes.io import samples

LABELS = [(1, "a"), frozenset({2, 3}), 2**80, 0.1, None, "é", b"\0", Fraction(1, 3)]
COMPLEXES = {
    "projective plane": lambda: complexes.ChainComplex([[[0]], [[2]]]).with_tags({"loop": (1, [0])}),
    "large entries": lambda: complexes.ChainComplex([[[2**62 + 1]]]),
    "empty": lambda: complexes.ChainComplex([]),
    "points": lambda: complexes.ChainComplex([], vertex_count=3),
    "labels": lambda: complexes.simplicial([LABELS[:5], LABELS[4:]]),
    "polyhedra": lambda: samples.with_data(samples.solids(True)),
    "curved": lambda: samples.curved(samples.plate(), True).with_data(original_indices=np.arange(12) * 7),
    "data": lambda: samples.house().with_data(
        cell_data={
            "type": np.array([-0.0, np.nan, 1, 2], np.float32),
            "shape": np.eye(4, dtype=bool),
            "offset": [1j] * 4,
        }
    ),
    "torus": lambda: complexes.grid((1, 2), periodic=True),
    "Klein bottle": lambda: complexes.glue(complexes.polygonal(["abcd"]), [{"a": "d", "b": "c"}, {"a": "c", "d": "b"}]),
    "four dimensions": lambda: complexes.grid((1, 2, 1, 1)),
}


def bits(array):
    return array.dtype, array.shape, array.tobytes()


def assert_identical(found, K):
    assert (type(found), found.counts, found.labels, found.is_regular) == (type(K), K.counts, K.labels, K.is_regular)
    assert list(found.tags.items()) == list(K.tags.items())
    assert found.has_same_cells(K)
    for k in range(K.dim + 1):
        assert bits(found.boundary(k).toarray()) == bits(K.boundary(k).toarray())
        assert [level.tolist() for level in found.closure(k, range(min(1, K.counts[k])))] == [
            level.tolist() for level in K.closure(k, range(min(1, K.counts[k])))
        ]
        if K.is_regular or isinstance(K, complexes.Mesh):
            assert found.vertices(k).tolist() == K.vertices(k).tolist()
    if isinstance(K, complexes.Mesh):
        for name in ("points", "original_indices"):
            assert bits(getattr(found, name)) == bits(getattr(K, name))
        for name in ("point_data", "cell_data"):
            assert [(n, bits(v)) for n, v in getattr(found, name).items()] == [
                (n, bits(v)) for n, v in getattr(K, name).items()
            ]
        assert [(k, bits(c), bits(p)) for k, (c, p) in found.midnodes.items()] == [
            (k, bits(c), bits(p)) for k, (c, p) in K.midnodes.items()
        ]
        assert bits(found.measures(K.dim)) == bits(K.measures(K.dim))
        if K.is_periodic:
            assert_identical(found.cover, K.cover)
            assert (found.gluing(1) != K.gluing(1)).nnz == 0


@pytest.mark.parametrize("name", COMPLEXES)
def test_bit_for_bit(tmp_path, name):
    K = COMPLEXES[name]()
    save(tmp_path / "saved", K)
    assert_identical(load(tmp_path / "saved"), K)
    write(tmp_path / "a.cplx", K)
    assert_identical(read(tmp_path / "a.cplx"), K)


def test_cochains_come_back_as_cochains(tmp_path):
    mesh = samples.house()
    given = {
        "flux": cochain.flux(mesh, lambda x, y: (np.sin(y), x / 3)),
        "wave": cochain.Cochain(mesh, 0, np.exp(1j * np.arange(9))),
        "count": cochain.Cochain(mesh, 2, [1, 2, 3, 2**62]),
        "exact": cochain.Cochain(mesh, 2, [Fraction(1, 3), 10**5000, 0, -1]),
    }
    cochain.save(tmp_path / "a.cplx", given)
    found = cochain.load(tmp_path / "a.cplx")
    assert list(found) == list(given)
    assert_identical(found["flux"].complex, mesh)
    for name, c in given.items():
        assert (found[name].degree, found[name].proxy, found[name].values.dtype) == (c.degree, c.proxy, c.values.dtype)
        assert not (found[name] - c).values.any()


def test_arrays_come_back_as_data(tmp_path):
    save(tmp_path / "a.cplx", samples.house(), {"k": [1, 2, 3, 4], "x": np.ones((9, 2))})
    mesh = load(tmp_path / "a.cplx")
    assert (mesh.cell_data["k"].tolist(), mesh.point_data["x"].shape) == ([1, 2, 3, 4], (9, 2))


def test_a_file_of_version_1_still_loads():
    """It holds a ring of two unit squares, and is never to be written again."""
    found = cochain.load(Path(__file__).with_name("version1.cplx"))
    ring = found["flux"].complex
    assert (ring.counts, ring.cover.counts, ring.measures(2).tolist()) == ((4, 6, 2), (6, 7, 2), [1, 1])
    assert ring.centroids(1)[ring.tags["ymax"]].tolist() == [[0.5, 1], [1.5, 1]]
    assert ring.cell_data["k"].tolist() == [0.1, 0.2]
    assert (found["flux"].proxy, found["flux"].values.tolist()) == ("flux", (ring.normals() @ [3, 4]).tolist())
    assert found["mass"].values.tolist() == [Fraction(1, 3), 2**70]


def test_refusals(tmp_path):
    mesh, path = samples.house(), tmp_path / "a.cplx"
    save(path, mesh)
    good = path.read_bytes()
    for content, message in [
        (good.replace(b"complexes 1\n", b"complexes 2\n"), "version 2 .* up to version 1; upgrade"),
        (good[:-9] + b"\x55" + good[-8:], "checksum"),
        (good[:-1], "checksum"),
        (b"\x80\x04K\x01.", "not written by complexes.save"),
    ]:
        path.write_bytes(content)
        with pytest.raises(complexes.Error, match=message):
            load(path)
    with pytest.raises(complexes.Error, match="cannot be saved"):
        save(path, complexes.simplicial([[object(), object()]]))
    with pytest.raises(complexes.Error, match="different complex"):
        save(path, mesh, {"c": cochain.Cochain(samples.mixed_plane(), 0, 1)})
    with pytest.raises(complexes.Error, match="different points"):
        cochain.save(
            path, {"a": cochain.Cochain(mesh, 0, 1), "b": cochain.Cochain(mesh.with_points(2 * mesh.points), 0, 1)}
        )
