"""Problems with known solutions, and the checks that several test files make."""

import functools
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import cochain

TENSOR = np.array([[3, 1, 0.5], [1, 2, 0.3], [0.5, 0.3, 1]])
SLOPE = np.array([1.0, -2.0, 3.0])


def linear(dim):
    """A full tensor, a linear φ, and its current."""
    tensor = TENSOR[:dim, :dim]
    return tensor, lambda *x: 1 + np.tensordot(SLOPE[:dim], x, 1), tuple(-tensor @ SLOPE[:dim])


def wave(dim, reaction=0):
    """A smooth φ, and the data that have it as their solution."""
    tensor, k = TENSOR[:dim, :dim], np.array([2.0, 1.0, -1.5])[:dim]
    u = lambda *x: np.sin(np.tensordot(k, x, 1))  # noqa: E731
    source = lambda *x: (k @ tensor @ k + reaction) * u(*x)  # noqa: E731
    return u, {"source": source, "tensor": tensor, "reaction": reaction, "dirichlet": u}


def assert_linear(s, shift=0):
    mesh = s.mesh
    _, u, current = linear(mesh.dim)
    flux = mesh.normals() @ current
    assert abs(s.cell_values + shift - u(*mesh.centroids(mesh.dim).T)).max() < 1e-10
    assert abs(s.face_values + shift - u(*mesh.centroids(mesh.dim - 1).T)).max() < 1e-10
    assert abs(s.flux.values - flux).max() < 1e-10 * abs(flux).max()
    assert abs(s.vectors - current).max() < 1e-10 * np.linalg.norm(current)
    assert_balanced(s)


def assert_balanced(s, reaction=0):
    absorbed = reaction * s.mesh.measures(s.mesh.dim) * s.cell_values
    assert s.absorbed.values == pytest.approx(absorbed, rel=1e-13)
    assert abs(cochain.d(s.flux).values + absorbed - s.source.values).max() <= 1e-12 * abs(s.flux).max()


@functools.cache
def example(name):
    """The names that a script of the manual defines."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "docs" / "examples" / f"{name}.py")))
