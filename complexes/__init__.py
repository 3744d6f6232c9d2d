"""Chain complexes, cell complexes, meshes and mesh files."""

from complexes.errors import Error

__all__ = ["Error"]
