"""Files that are recognised but not read, with a way to convert each."""

from __future__ import annotations

import re

from complexes.io.streams.source import Source
from complexes.support.errors import Error

_FLUENT = (
    "an Ansys Fluent mesh or case, which is not read; export it from Fluent as CGNS (File > Export > Solution Data), "
    "or open it in ParaView and save it as .vtu"
)
_COMSOL = (
    "a COMSOL mesh or model, which is not read; export the mesh from COMSOL as a NASTRAN file (.nas), "
    "which keeps the numbers of its domains and boundaries"
)
_MFEM = "an MFEM mesh, which is not read; save it from MFEM with Mesh::PrintVTU, or with mesh-explorer as .vtk"
_SCRIPT = "a Gmsh script, and reading never runs one; mesh it with gmsh -3 FILE -o mesh.msh, or see from_gmsh"

_BY_NAME = {
    r"\.cas(\.gz|\.h5)?|\.msh\.h5": _FLUENT,
    r"\.mph(txt|bin)?": _COMSOL,
    r"\.geo(_unrolled)?|\.opt": _SCRIPT,
}
_HEAD = 4096  # bytes in which a format shows itself
_FLUENT_FACES = re.compile(rb"\(\s*(?:[23]0)?13\s*\(")


def refuse_unsupported(source: Source) -> None:
    """Raise an error that names the format, if it is one of these."""
    head = source.data[:_HEAD].lstrip()
    reasons = [reason for ending, reason in _BY_NAME.items() if re.search(f"({ending})$", source.path.name.lower())]
    if re.match(rb"MFEM (\w+ )?mesh v", head):
        reasons.append(_MFEM)
    if head.startswith(b"# Created by COMSOL") and b"# Major & minor version" in head:
        reasons.append(_COMSOL)
    # Fluent lists faces, with the cells on their two sides. meshio's dialect lists cells, and is read.
    if re.match(rb"\(\s*\d", head) and _FLUENT_FACES.search(source.data):
        reasons.append(_FLUENT)
    if reasons:
        raise Error(f"{source.path} is {reasons[0]}")
