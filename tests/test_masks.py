"""A masked entry is refused wherever an array is taken, so that no fill value becomes data."""

import numpy as np
import pytest

import cochain
import complexes
import remap
import spectral
from complexes import Chain, Tag

MESH = complexes.grid((2, 2))
FLUX = cochain.flux(MESH, (1, 2))
CELLS = np.array([1.0, 2, 3, 4])
U, V = np.ones((3, 2)), np.ones((2, 3))


class Variable:
    """Like one of netCDF4, which is no array, but gives a masked one when it is read."""

    def __init__(self, values):
        self._values, self.dtype, self.shape = values, values.dtype, values.shape

    def __array__(self, dtype=None, copy=None):
        return self._values

    def __getitem__(self, index):
        return self._values[index]

    def __len__(self):
        return len(self._values)


ENTRY_POINTS = {
    "cochain": (CELLS, lambda a: cochain.Cochain(MESH, 2, a)),
    "factor": (CELLS, lambda a: cochain.Cochain(MESH, 2, 1) * a),
    "chain": (np.arange(4), lambda a: Chain(MESH, 2, a)),
    "points": (MESH.points, MESH.with_points),
    "cells": (np.array([[1, 2, 0]]), lambda a: complexes.simplicial(a, [[0, 0], [1, 0], [0, 1]])),
    "abstract cells": (np.array([[1, 2, 0]]), complexes.simplicial),
    "tag": (np.arange(4), lambda a: Tag(2, a)),
    "tag mask": (CELLS > 0, lambda a: MESH.with_tags({"all": (2, a)})),
    "data": (CELLS, lambda a: MESH.with_data(cell_data={"a": a})),
    "voxels": (np.ones((2, 2), bool), complexes.voxels),
    "matrix": (np.array([[-1], [1]]), lambda a: complexes.ChainComplex([a])),
    "locate": (MESH.points, MESH.locate),
    "write": (CELLS, lambda a: complexes.write("masked.vtu", MESH, {"a": a})),
    "save": (CELLS, lambda a: complexes.save("masked.cplx", MESH, {"a": a})),
    "integrate": (CELLS, lambda a: cochain.integrate(MESH, 2, a)),
    "flat": (CELLS, lambda a: cochain.flat(MESH, 2, a)),
    "evaluate": (MESH.points, lambda a: cochain.evaluate(FLUX, a)),
    "weights": (CELLS, lambda a: cochain.Metric(MESH, weights={2: a})),
    "load": (CELLS, lambda a: cochain.LinearSolver(np.eye(4))(a)),
    "source": (CELLS, lambda a: cochain.mfd.diffusion(MESH, source=a)),
    "tensor": (CELLS, lambda a: cochain.mfd.diffusion(MESH, tensor=a)),
    "boundary data": (CELLS[:2], lambda a: cochain.mfd.diffusion(MESH, dirichlet={"xmin": 0}, neumann={"xmax": a})),
    "material": (CELLS, lambda a: cochain.div_curl(MESH, div=1, material=a)),
    "spectral": (CELLS, lambda a: spectral.div_curl(MESH, 2, div=a)),
    "MAC": (U, lambda a: remap.MacField((a, V), 1.0)),
    "MAC points": (MESH.points, lambda a: remap.MacField((U, V), 1.0)(a)),
}


def with_a_gap(values):
    """The first entry is masked, and what lies under it would pass for data."""
    return np.ma.array(values, mask=np.arange(values.size).reshape(values.shape) == 0)


@pytest.mark.parametrize("wrap", [lambda a: a, Variable], ids=["array", "variable"])
@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_only_a_masked_entry_is_refused(name, wrap, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values, call = ENTRY_POINTS[name]
    call(wrap(np.ma.array(values, mask=False)))
    with pytest.raises(complexes.Error, match=r"masked|finite"):
        call(wrap(with_a_gap(values)))


class Gappy(cochain.Field):
    def __call__(self, points):
        return with_a_gap(points[:, 0])


@pytest.mark.parametrize(
    "call",
    [
        lambda: cochain.integrate(MESH, 0, lambda x, y: with_a_gap(x)),
        lambda: cochain.flux(MESH, lambda x, y: (y, with_a_gap(x))),
        lambda: cochain.integrate(MESH, 0, Gappy()),
        lambda: MESH.with_tags({"some": lambda x, y: with_a_gap(x > 0)}),
        lambda: MESH.with_points(list(with_a_gap(MESH.points))),
        lambda: cochain.Cochain(MESH, 2, list(with_a_gap(CELLS))),
    ],
)
def test_a_mask_is_seen_in_a_list_and_in_what_a_function_returns(call):
    with pytest.raises(complexes.Error, match="masked"):
        call()
