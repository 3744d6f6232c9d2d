"""Damaged files give a mesh or a clear error: no traceback, hang, crash or huge allocation."""

import base64
import json
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import pytest

import complexes
from complexes import read, write

TRIALS = 120


def deflated_points(count):
    """A VTU file whose `count` points, all zero, take 24 bytes each when expanded."""
    block = zlib.compress(bytes(24 * 2**16))
    blocks = count // 2**16
    header = struct.pack(f"<{3 + blocks}I", blocks, 24 * 2**16, 0, *[len(block)] * blocks)
    return (
        b'<VTKFile type="UnstructuredGrid" compressor="vtkZLibDataCompressor"><UnstructuredGrid>'
        b'<Piece NumberOfPoints="%d" NumberOfCells="1"><Points>'
        b'<DataArray type="Float64" NumberOfComponents="3" format="binary">%b%b</DataArray>'
        b"</Points></Piece></UnstructuredGrid></VTKFile>"
    ) % (count, base64.b64encode(header), base64.b64encode(block * blocks))


BOMBS = {
    "bomb.vtu": deflated_points(2**26),
    "bomb.vtk": b"# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 999 999 999\n",
    "bomb.off": b"OFF\n2000000000 2000000000 0\n0 0 0\n",
    "bomb.stl": bytes(80) + b"\xff\xff\xff\xff",
    "bomb.ply": b"ply\nformat binary_big_endian 1.0\nelement vertex 9000000000\nproperty float x\nend_header\n",
    "bomb.msh": b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 9 1 9\n0 1 0 9000000000\n$EndNodes\n"
    b"$Elements\n$EndElements\n",
    "bomb.typ2": b"Vertices\n9000000000\n0 0\n",
    "bomb.txt": str([list(range(i, i + 19)) for i in range(0, 3800, 19)]).encode(),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_damaged_and_oversized_files_under_a_memory_cap(tmp_path):
    for name, content in BOMBS.items():
        (tmp_path / name).write_bytes(content)
    command = [sys.executable, "-m", "tests.complexes.io.mutations", str(tmp_path), str(TRIALS)]
    done = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert len(report) == 30 + len(BOMBS)
    for name, outcomes in report.items():
        if name in BOMBS:
            assert outcomes == {"refused": 1}, name
        else:
            assert set(outcomes) == {"read", "refused"}, (name, outcomes)
            assert outcomes["refused"] > TRIALS / 4, name


def test_the_limit_on_expansion_can_be_set(tmp_path):
    write(tmp_path / "a.vtu", complexes.grid((30, 30)))
    with pytest.raises(complexes.Error, match=r"a\.vtu, line \d+: .* over the limit of 10000; .* max_bytes"):
        read(tmp_path / "a.vtu", max_bytes=10_000)
    assert read(tmp_path / "a.vtu", max_bytes=100_000).counts[2] == 900
