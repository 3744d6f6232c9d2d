"""Runs the library and its peer in turn, each in a fresh process with two threads, and prints the ratio.

A benchmark script defines contestants and hands them to `main`. A contestant takes a size, prepares its
input and returns the function to be timed. That function may return another one, which is called after
the clock has stopped and memory has been read, and returns the error or a dict of figures. Every
contestant first runs at a small size, so compilation is excluded. Time is the best of the repeats. Memory is
the peak resident size of the whole process in its first full run, imports and input included. A contestant that is
wrapped in `Released` runs on the last release, which is taken from the repository's history.
"""

from __future__ import annotations

import argparse
import gc
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Contestant = Callable[[int], Callable[[], Any]]

THREADS = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "2")
RELEASE = "a8f1a67"


@dataclass(frozen=True)
class Released:
    """A contestant that imports the packages of the last release, in place of those of this checkout."""

    contestant: Contestant

    def __call__(self, size: int) -> Callable[[], Any]:
        import cochain

        if not Path(cochain.__file__).is_relative_to(release_folder()):
            raise RuntimeError(f"this contestant needs PYTHONPATH={release_folder()}")
        return self.contestant(size)


def release_folder() -> Path:
    """The packages of the last release. They are kept between runs, with their compiled kernels."""
    folder = Path(tempfile.gettempdir()) / f"cochain-release-{RELEASE}"
    if not folder.exists():
        command = ["git", "archive", RELEASE, "complexes", "cochain", "spectral", "remap"]
        archive = subprocess.run(command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, check=True).stdout
        with tempfile.TemporaryDirectory() as staging, tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(staging) / "release", filter="data")
            (Path(staging) / "release").rename(folder)
    return folder


@dataclass(frozen=True)
class Workload:
    """One job. Ratios are taken to the first contestant, which is the library.

    The amount of work is the size to the power `dim`. The job is also run with a tenth of that work, unless `dim` is
    0, and the growth is how much the time for each unit of work rises from there.
    """

    name: str
    size: int
    warm_up_size: int
    contestants: dict[str, Contestant]
    repeats: int = 3
    dim: int = 1


def result_of(command: list[str], environment: dict[str, str]) -> Any:
    """The JSON that another process prints last."""
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def peak_megabytes() -> float:
    """Of this process. getrusage would report the parent's peak if that was higher."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024


def compile_at_once() -> None:
    """Have the warm-up compile its kernels, which the library would interpret on so small an input."""
    compiled = sys.modules.get("complexes.support.compiled")
    if compiled is not None:
        compiled.INTERPRETED_ENTRIES = 0


def _measure(workload: Workload, contestant: Contestant, size: int) -> dict[str, Any]:
    contestant(workload.warm_up_size)()
    compile_at_once()
    contestant(workload.warm_up_size)()

    times = []
    peak = 0.0
    result = None
    for _ in range(workload.repeats):
        result = run = None
        gc.collect()
        run = contestant(size)
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
        peak = peak or peak_megabytes()
    figures = result() if callable(result) else {}
    figures = figures if isinstance(figures, dict) else {"error": figures}
    return {"seconds": min(times), "megabytes": peak, "figures": {name: float(x) for name, x in figures.items()}}


def _report_at(workload: Workload, size: int) -> float:
    """Print a line for each contestant, and return the library's seconds."""
    print(f"{workload.name} (size {size})")
    ours = None
    for name, contestant in workload.contestants.items():
        command = [sys.executable, sys.argv[0], workload.name, "--contestant", name, "--size", str(size)]
        packages = {"PYTHONPATH": str(release_folder())} if isinstance(contestant, Released) else {}
        result = result_of(command, os.environ | THREADS | packages)
        line = f"  {name:24} {result['seconds']:8.3f} s {result['megabytes']:7.0f} MB"
        for figure, value in result["figures"].items():
            line += f"   {figure} {value:.5g}"
        if ours:
            line += f"   {result['seconds'] / ours['seconds']:.1f} x our time"
            line += f", {result['megabytes'] / ours['megabytes']:.2f} x our memory"
        ours = ours or result
        print(line, flush=True)
    return ours["seconds"]


def _report(workload: Workload) -> None:
    seconds = _report_at(workload, workload.size)
    if workload.dim:
        small = round(workload.size * 0.1 ** (1 / workload.dim))
        growth = seconds / _report_at(workload, small) * (small / workload.size) ** workload.dim
        print(f"  growth of our time for each unit of work: {growth:.2f}\n", flush=True)


def main(workloads: Sequence[Workload]) -> None:
    """Run the workloads named on the command line, or all of them."""
    known = {workload.name: workload for workload in workloads}
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(known)}")
    parser.add_argument("--contestant", help="measure this one alone, in this process")
    parser.add_argument("--size", type=int, help="the size for --contestant")
    arguments = parser.parse_args()
    for name in arguments.names or known:
        if name not in known:
            parser.error(f"no workload {name!r}; there are: {', '.join(known)}")
        if arguments.contestant:
            contestant = known[name].contestants[arguments.contestant]
            print(json.dumps(_measure(known[name], contestant, arguments.size or known[name].size)))
        else:
            _report(known[name])
