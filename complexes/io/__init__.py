"""Mesh files: `read` and `write` for the formats of other programs, `save` and `load` for the native one."""

from complexes.io.dispatch import read, write
from complexes.io.native import load, save

__all__ = ["load", "read", "save", "write"]
