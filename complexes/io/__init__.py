"""Mesh files: `read` and `write` for the formats of other programs, `save` and `load` for the native one."""

from complexes.io.dispatch import read, write
from complexes.io.exchange import from_gmsh, from_meshio, from_pyvista, to_meshio, to_pyvista
from complexes.io.native import load, save

__all__ = ["from_gmsh", "from_meshio", "from_pyvista", "load", "read", "save", "to_meshio", "to_pyvista", "write"]
