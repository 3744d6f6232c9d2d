"""A small problem on a new installation compiles nothing, and gets the answer that the compiled kernels give."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import complexes
import spectral
from complexes.support import compiled
from spectral.simplices import products
from tests.spectral.families import iterating

PLATE = Path(__file__).parents[1] / "docs/examples/plate.msh"
EXAMPLE = f"""
import complexes, spectral
mesh = complexes.read({str(PLATE)!r})
s = spectral.div_curl(mesh, 3, elements="simplices", curl=1, normal=0, circulations={{"hole": 2}})
result = [s.bound, *s.u(mesh.centroids(2)[::9]).ravel().tolist(), *s.v.cochain.values.tolist()]
"""


def test_a_small_problem_compiles_nothing(tmp_path, monkeypatch):
    command = [sys.executable, "-c", EXAMPLE + "print(result)"]
    cold = subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, capture_output=True, check=True)
    assert not list(tmp_path.rglob("*.nbi"))

    monkeypatch.setattr(compiled, "INTERPRETED_ENTRIES", 0)
    warm = {}
    exec(EXAMPLE, warm)
    np.testing.assert_allclose(json.loads(cold.stdout), warm["result"], rtol=0, atol=1e-12)


@pytest.mark.parametrize(("size", "calls"), [(compiled.INTERPRETED_ENTRIES, 1), (10_000, 2000)])
def test_a_kernel_is_compiled_for_one_large_job_or_many_small_ones(size, calls):
    @compiled.kernel(interpret_first=True, cache=False)
    def total(values):
        result = 0.0
        for value in values:
            result += value
        return result

    assert total(np.ones(5)) == 5
    assert not total.get().signatures
    assert all(total(np.ones(size)) == size for _ in range(calls))
    assert total.get().signatures


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("material", [2, lambda x, *_: 1 + x * (x > 0.5)])
def test_products_on_simplices_agree_with_and_without_kernels(monkeypatch, dim, material):
    mesh = complexes.grid((4, 3, 2)[:dim], simplices=True)
    solutions = []
    for compiled_from in (0, np.inf):
        monkeypatch.setattr(products, "COMPILED_FROM", compiled_from)
        with iterating():
            solutions.append(spectral.div_curl(mesh, 3, elements="simplices", div=lambda x, *_: x, material=material))
    with_kernels, without = solutions
    assert (with_kernels.u - without.u).norm() < 1e-7 * without.u.norm()
    np.testing.assert_allclose(with_kernels.estimates, without.estimates, rtol=1e-3)
