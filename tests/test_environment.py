"""The library under threads, full disks, killed jobs, other locales and without its compiler."""

import io
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import meshio
import numpy as np
import pytest

import complexes
from cochain.linalg import cholesky
from cochain.symbolic import differentials
from complexes.io.atomic import atomic_path
from complexes.support.compiled import kernel

posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals and limits on resources")


def run(code, folder, **variables):
    environment = {**os.environ, "PYTHONPATH": str(Path(complexes.__file__).parents[1]), **variables}
    return subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )


def succeeds(code, folder, **variables):
    done = run(code, folder, **variables)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_reading_in_threads_leaves_the_streams_alone(tmp_path, monkeypatch):
    seen = []
    read = meshio.avsucd.read
    monkeypatch.setattr(meshio.avsucd, "read", lambda file: seen.append((sys.stdout, sys.stderr)) or read(file))
    paths = [tmp_path / f"a{suffix}" for suffix in (".avs", ".exo", ".med", ".inp")]
    for path in paths:
        complexes.write(path, complexes.grid((5, 5)))
    with ThreadPoolExecutor(4) as pool:
        assert {mesh.counts for mesh in pool.map(complexes.read, paths * 4)} == {(36, 60, 25)}
    assert set(seen) == {(sys.stdout, sys.stderr)}


def test_meshio_without_its_private_module(tmp_path, monkeypatch):
    monkeypatch.delattr(meshio, "_common")
    complexes.write(tmp_path / "a.avs", complexes.grid((2, 2)))
    assert complexes.read(tmp_path / "a.avs").counts == (9, 12, 4)


KERNELS = """
from complexes.support.compiled import kernel
from complexes.support.prefetching import prefetch

@kernel()
def twice(x):
    return 2 * x

@kernel()
def first(values):
    prefetch(values, 0)
    return twice(values[0])
"""


@posix
def test_a_cache_that_is_full_or_damaged(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    code = """
import importlib, pathlib, resource, numpy, kernels
print(kernels.first(numpy.ones(1)))
for index in pathlib.Path("cache").rglob("*.nbi"):
    index.write_bytes(index.read_bytes()[:5])
    print(importlib.reload(kernels).first(numpy.ones(1)))
    index.unlink()
resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
print(importlib.reload(kernels).first(numpy.ones(1)))
"""
    assert succeeds(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")).split() == ["2.0"] * 4


def test_without_the_compiler(tmp_path):
    code = """
import numpy as np, scipy.sparse as sp, cochain, complexes, remap, spectral
for mesh in (complexes.voronoi(9), complexes.refine(complexes.grid((2, 1, 2), simplices=True))):
    complexes.write("a.vtu", mesh, binary=False)
    mesh = complexes.read("a.vtu")
    assert np.isclose(mesh.measures(mesh.dim).sum(), 1) and mesh.betti()[:2] == (1, 0)
assert complexes.ChainComplex([[[0, 0]], [[2, 4], [6, 8]]]).homology(1).torsion == (2, 4)
assert complexes.catalogue.projective_plane().homology(1).torsion == (2,)
line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(20, 20))
A = sp.csr_array(sp.kronsum(line, line))
assert np.allclose(A @ cochain.LinearSolver(A, solver="cholesky")(np.ones(400)), 1)
b = cochain.flux(complexes.grid((4, 2)), lambda x, y: (y, x))
assert np.allclose(remap.MacField.from_flux(b)([[0.2, 0.9]]), [[0.9, 0.2]])
"""
    succeeds(code, tmp_path, NUMBA_DISABLE_JIT="1")


def test_lapack_is_reached_without_the_private_way(monkeypatch):
    monkeypatch.setattr(cholesky, "_CALLS_BY_NAME", False)
    potrf = cholesky._routine("lapack", "dpotrf", 5)

    @kernel(cache=False)
    def factorise(lower, size, matrix, info):
        potrf(lower.ctypes, size.ctypes, matrix.ctypes, size.ctypes, info.ctypes)

    matrix = np.array([9.0])
    factorise(np.uint8([ord("L")]), np.int32([1]), matrix, np.int32([0]))
    assert matrix == 3


@posix
def test_a_killed_write_is_cleared_by_the_next(tmp_path):
    code = """
import os, signal
from complexes.io.atomic import atomic_path
with atomic_path("a.msh") as path:
    path.write_text("half")
    os.kill(os.getpid(), signal.SIGKILL)
"""
    run(code, tmp_path)
    assert len(os.listdir(tmp_path)) == 1
    with atomic_path(tmp_path / "b.txt") as living:
        living.write_text("whole")
        complexes.write(tmp_path / "c.msh", complexes.grid((1, 1)))
    assert sorted(os.listdir(tmp_path)) == ["b.txt", "c.msh"]


@posix
def test_a_full_disk_and_the_c_locale(tmp_path):
    code = """
import os, resource, numpy as np, complexes
small = complexes.grid((1, 1, 1), simplices=True).with_tags({"\\u03a9": (3, [0])})
small = small.with_data(point_data={"\\u03c6": np.ones(8)})
large = complexes.grid((9, 9, 9), simplices=True)
suffixes = "inp dat avs xdmf med hmf cgns exo h5m vol vol.gz bdf mesh meshb msh vtu cplx".split()
for suffix in suffixes:
    complexes.write("a." + suffix, small)
assert "\\u03a9" in complexes.read("a.inp").tags
assert all("\\u03c6" in complexes.read("a." + suffix).point_data for suffix in suffixes[1:6])

before = sorted(os.listdir())
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
for suffix in suffixes:
    try:
        complexes.write("a." + suffix, large)
    except complexes.Error as error:
        assert "too large" in str(error), error
    assert complexes.read("a." + suffix).counts == small.counts, suffix
assert sorted(os.listdir()) == before
"""
    succeeds(code, tmp_path, LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_printing_to_a_code_page(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    dx, dy = differentials(2)
    print(dx * dy, complexes.incidence_table(complexes.simplicial(["abc"]), 1), flush=True)
    assert sys.stdout.buffer.getvalue().startswith(b"dx^dy boundary(1)")
