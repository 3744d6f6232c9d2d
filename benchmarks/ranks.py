"""One MPI rank against two, each with one thread, from a mesh in memory to the solution.

Run it with the Python of the environment that `make test-mpi` builds; with no PETSc it measures nothing. Time is
the best of the repeats, after a small problem has compiled the kernels. Memory is the highest peak resident size of
any rank in the first run, imports and mesh included; the figure before the solve follows it.
"""

import argparse
import functools
import gc
import importlib.util
import json
import os
import sys
import time
from pathlib import Path

import numpy as np
from diffusion import exact, simplices
from harness import THREADS, compile_at_once, peak_megabytes, result_of

import cochain
import complexes
import spectral


def source(*x):
    return 3 * np.pi**2 * exact(*x)


def diffusion(size):
    mesh = complexes.simplicial(*simplices(3, size))
    return mesh, lambda: cochain.mfd.diffusion(mesh, source=source, solver="petsc").cell_values


def div_curl(size):
    mesh = complexes.simplicial(*simplices(3, size))
    return mesh, lambda: cochain.div_curl(mesh, div=source, solver="petsc").v.values


def spectral_div_curl(size):
    mesh = complexes.grid((round(size ** (1 / 3)),) * 3)
    data = {"div": source, "material": lambda x, y, z: 1 + x * y + z, "solver": "petsc"}
    return mesh, lambda: spectral.div_curl(mesh, 4, **data).v.cochain.values


def on_simplices(size, solver="petsc"):
    mesh = complexes.simplicial(*simplices(3, size))
    return mesh, lambda: spectral.div_curl(mesh, 4, elements="simplices", div=source, solver=solver).u.values


#: The problem, its number of cells, and that of the warm-up.
WORKLOADS = {
    "diffusion": (diffusion, 10**6, 20_000),
    "div-curl": (div_curl, 10**6, 20_000),
    "spectral": (spectral_div_curl, 12**3, 27),
    "simplices": (on_simplices, 150_000, 2000),
    # For scale: what each rank would do by itself, with no matrices.
    "simplices-alone": (functools.partial(on_simplices, solver="auto"), 150_000, 2000),
}


def measure(name, size, repeats):
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    problem, usual, small = WORKLOADS[name]
    times = []
    result = {}
    compile_at_once()
    problem(small)[1]()
    for _ in range(repeats):
        mesh = run = None
        gc.collect()
        mesh, run = problem(size or usual)
        before = world.allreduce(peak_megabytes(), MPI.MAX)
        start = time.perf_counter()
        norm = np.linalg.norm(run())
        times.append(world.allreduce(time.perf_counter() - start, MPI.MAX))
        peak = world.allreduce(peak_megabytes(), MPI.MAX)
        result = result or {"cells": mesh.counts[-1], "before": before, "peak": peak, "norm": norm}
    if world.rank == 0:
        print(json.dumps({**result, "seconds": min(times)}))


def report(name, size, repeats, ranks):
    environment = os.environ | dict.fromkeys(THREADS, "1")
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    environment["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])
    options, first = [name, "--measure", f"--cells={size}", f"--repeats={repeats}"], None
    for count in ranks:
        command = ["mpiexec", "-n", str(count), sys.executable, __file__, *options]
        result = result_of(command, environment)
        line = f"{name} ({result['cells']} cells) on {count}: {result['seconds']:7.2f} s"
        line += f" {result['peak']:6.0f} MB a rank ({result['before']:.0f} before)"
        if first:
            line += f"   {first['seconds'] / result['seconds']:.2f} x faster"
            line += f", norms differ by {abs(result['norm'] / first['norm'] - 1):.0e}"
        first = first or result
        print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(WORKLOADS)}")
    parser.add_argument("--cells", type=int, default=0, help="another size")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--measure", action="store_true", help="be one of the ranks")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(WORKLOADS):
        parser.error(f"no workload {unknown.pop()!r}; there are: {', '.join(WORKLOADS)}")
    if not importlib.util.find_spec("petsc4py"):
        print("skipped: this Python has no petsc4py (see docs/mpi.md)")
    elif arguments.measure:
        measure(arguments.names[0], arguments.cells, arguments.repeats)
    else:
        for name in arguments.names or WORKLOADS:
            report(name, arguments.cells, arguments.repeats, arguments.ranks)
