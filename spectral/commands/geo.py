"""Meshing a Gmsh script. Such a script can run any command, so the caller must have the user's word for it."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

from cochain.cli.options import read_mesh
from complexes import Error, Mesh
from complexes.support.extras import optional

# This runs in a process of its own, because a script may print, exit or crash.
_MESHER = """
import sys
import gmsh

gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
try:
    gmsh.open(sys.argv[1])
    dim = gmsh.model.getDimension()
    if dim < 2:
        sys.exit("it makes no surface and no volume")
    if not len(gmsh.model.mesh.getElementTypes(dim)):
        gmsh.model.mesh.generate(dim)
    gmsh.option.setNumber("Mesh.SaveAll", 1)  # Air that is in no physical group must not become a hole.
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.write(sys.argv[2])
except Exception as fault:
    sys.exit(str(fault))
"""


def is_script(path: Path) -> bool:
    """Whether the name is that of a Gmsh script."""
    return path.suffix.lower() in (".geo", ".geo_unrolled")


def meshed(script: Path) -> Mesh:
    """Run the script, and mesh its model unless it does that itself."""
    optional("gmsh", f"meshing {script}")
    if not script.is_file():
        raise Error(f"cannot read {script}: there is no such file")

    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, script.with_suffix(".msh").name)
        # With -P, a file called gmsh.py in the working folder is not imported.
        command = [sys.executable, "-P", "-c", _MESHER, str(script.resolve()), str(target)]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        if done.returncode or not target.exists():
            complaints = done.stderr.strip().splitlines() or ["it stopped early; remove any Exit from the script"]
            raise Error(f"Gmsh could not mesh {script}: {complaints[-1]}")
        return read_mesh(target)
