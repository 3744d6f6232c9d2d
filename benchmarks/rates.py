"""How near the headline jobs come to the limits of the machine: its memory bandwidth, and its rate of matrix products.

A job that streams is credited with the bytes that it must read or write once, and so with none of its temporary arrays.
A job that multiplies is credited with the flops of its main kernel. Each is set against the limit that binds it, which
is measured in the same run, on two threads.
"""

import os
import subprocess
import sys
import time
from unittest import mock

import numpy as np
from divcurl import gmsh_mesh, ours
from harness import THREADS, compile_at_once

import cochain
import complexes
import remap
from cochain.linalg.cholesky import Cholesky
from complexes.support.threads import in_parallel
from spectral.simplices.products import Products


def seconds(job, repeats=3):
    """The best time, after a run that compiles."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def bandwidth():
    """Bytes read and written in a second, by a sum of two arrays that are far larger than the cache."""
    a, b, total = np.ones((3, 2, 2 * 10**7))
    return (
        3 * total.nbytes / seconds(lambda: in_parallel(lambda half: np.add(a[half], b[half], total[half]), [0, 1]), 5)
    )


def product_rate(precision, size=2000):
    a, b, product = np.ones((3, size, size), precision)
    return 2 * size**3 / seconds(lambda: np.matmul(a, b, product), 5)


class Tally:
    """The flops and the time of the calls of one kernel."""

    def __init__(self):
        self.flops = 0.0
        self.seconds = 0.0

    def timed(self, function, flops):
        def call(*arguments):
            start = time.perf_counter()
            result = function(*arguments)
            self.seconds += time.perf_counter() - start
            self.flops += flops
            return result

        return call


def operators_of(run):
    """A tally of the matrix-free products in single precision, which are those of CG, and the time of the whole."""
    tally = Tally()
    operator = Products.operator

    def counted(products, test, trial, **options):
        apply = operator(products, test, trial, **options)
        if products.groups[0].metrics.dtype != np.float32:
            return apply
        return tally.timed(apply, 2 * products.count * (test.modes.size + trial.modes.size))

    run()
    with mock.patch.object(Products, "operator", counted):
        return tally, seconds_of_one(run)


def factorisations_of(run):
    tally = Tally()
    factorise = Cholesky.factorise
    run()
    with mock.patch.object(Cholesky, "factorise", lambda plan: tally.timed(factorise, plan.flops)(plan)):
        return tally, seconds_of_one(run)


def seconds_of_one(run):
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def matrix_bytes(mesh):
    matrices = [mesh.boundary(k) for k in range(1, mesh.dim + 1)]
    return sum(part.nbytes for matrix in matrices for part in (matrix.data, matrix.indices, matrix.indptr))


def streaming_jobs():
    """The name, the bytes and the seconds of each."""
    for name, shape in (("Building 1M triangles", (707, 707)), ("Building 1M tetrahedra", (55, 55, 55))):
        grid = complexes.grid(shape, simplices=True)
        cells, points = np.array(grid.simplices(grid.dim)), np.array(grid.points)
        size = cells.nbytes + points.nbytes + matrix_bytes(grid)
        yield name, size, seconds(lambda cells=cells, points=points: matrix_bytes(complexes.simplicial(cells, points)))
    yield "The same and its Betti numbers", size, seconds(lambda: complexes.simplicial(cells, points).betti())

    random = np.random.default_rng(0)
    components = [random.random((128, 128, 128) + np.eye(3, dtype=int)[axis]) for axis in range(3)]
    field = remap.MacField(components, (1 / 128,) * 3, scheme="C0")
    points = random.random((10**6, 3))
    yield "MAC C0 at 1M points", sum(c.nbytes for c in components) + 2 * points.nbytes, seconds(lambda: field(points))


def multiplying_jobs():
    """The name, the precision, the tally of the main kernel and the seconds of the whole."""
    for name, dim, degree, size in (
        ("Div-curl, tetrahedra of degree 3", 3, 3, 36_000),
        ("Div-curl, tetrahedra of degree 4", 3, 4, 36_000),
        ("Div-curl, triangles of degree 4", 2, 4, 51_000),
    ):
        yield name, np.float32, *operators_of(ours(dim, degree, size))

    points, triangles, _ = gmsh_mesh(2, 510_000)

    def diffuse():
        cochain.mfd.diffusion(complexes.simplicial(triangles, points), source=1)

    yield "Diffusion, 500k triangles", np.float64, *factorisations_of(diffuse)


def report():
    compile_at_once()
    most_bytes = bandwidth()
    most_flops = {precision: product_rate(precision) for precision in (np.float32, np.float64)}
    print(f"Memory: {most_bytes / 1e9:.0f} GB/s")
    for precision, rate in most_flops.items():
        print(f"Matrix products in {precision.__name__}: {rate / 1e9:.0f} Gflop/s")

    for name, size, taken in streaming_jobs():
        print(f"{name:34} {size / 1e6:4.0f} MB in {taken:.3f} s: {size / taken / most_bytes:.1%} of the bandwidth")
    for name, precision, tally, whole in multiplying_jobs():
        share = tally.flops / tally.seconds / most_flops[precision]
        print(f"{name:34} its kernel takes {tally.seconds / whole:.0%} of {whole:.2f} s, at {share:.0%} of the rate")


if __name__ == "__main__":
    if THREADS.items() <= os.environ.items():
        report()
    else:  # The libraries read these as they are imported.
        subprocess.run([sys.executable, __file__], env=os.environ | THREADS, check=True)
