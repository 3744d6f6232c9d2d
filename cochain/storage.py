"""Cochains in the native file format."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cochain.cochains import Cochain, require_cochain
from complexes import Error
from complexes.io import native
from complexes.io.atomic import FilePath, as_path
from complexes.io.streams.source import file_bytes


def save(path: FilePath, cochains: Mapping[str, Cochain]) -> None:
    """Save named cochains and the complex or mesh that they share, bit for bit.

    The format is that of `complexes.save`. Integers and fractions stay exact, and each proxy is kept.

    Examples
    --------
    >>> import tempfile
    >>> import complexes
    >>> height = Cochain(complexes.grid(3), 0, [0, 1, 4, 9])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(folder + "/run.cplx", {"height": height})
    ...     load(folder + "/run.cplx")
    {'height': Cochain(degree=0, values=[0, 1, 4, 9])}
    """
    if not isinstance(cochains, Mapping) or not cochains:
        raise Error('cochains must be a dict with a name for each, such as {"b": b}; for a mesh, use complexes.save')
    complexes = {name: require_cochain(c, f"saving {name!r}").complex for name, c in cochains.items()}
    first, K = next(iter(complexes.items()))
    for name, other in complexes.items():
        if other is not K and not np.array_equal(getattr(other, "points", ()), getattr(K, "points", ())):
            raise Error(f"{first!r} and {name!r} live on meshes with different points; save a file for each")
    native.save(path, K, cochains)


def load(path: FilePath) -> dict[str, Cochain]:
    """The cochains in a file that `save` or `complexes.save` wrote. Each has the mesh as its ``complex``."""
    file = as_path(path)
    saved = native.read_saved(file, file_bytes(file))
    try:
        return {
            name: Cochain(saved.complex, degree, values, proxy=proxy)
            for name, (degree, values, proxy) in saved.cochains.items()
        }
    except Error as reason:
        raise Error(f"{file} is damaged: {reason}") from None
