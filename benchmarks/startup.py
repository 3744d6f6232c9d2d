"""What a class waits for: the import, and the README's example with a warm cache of kernels and with none.

The example of the last release runs too, on that release.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import RELEASE, release_folder

ROOT = Path(__file__).parents[1]


def example_in(readme):
    return re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]


def seconds(code, cache, packages=ROOT):
    """Of a new process, from start to exit. Bytecode is cached, as it is after installing."""
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    settings |= {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(packages), "MPLBACKEND": "Agg"}
    with tempfile.TemporaryDirectory() as folder:  # It takes whatever the example writes.
        (Path(folder) / "docs").symlink_to(ROOT / "docs")
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], env=settings, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


def first_run(code, packages):
    with tempfile.TemporaryDirectory() as cache:
        seconds("import cochain, complexes, spectral", cache, packages)
        return seconds(code, cache, packages)


if __name__ == "__main__":
    example = example_in((ROOT / "README.md").read_text(encoding="utf-8"))
    released = example_in(subprocess.check_output(["git", "show", f"{RELEASE}:README.md"], cwd=ROOT, encoding="utf-8"))
    with tempfile.TemporaryDirectory() as cache:
        times = {
            "import scipy.sparse alone": min(seconds("import scipy.sparse", cache) for _ in range(5)),
            "import cochain": min(seconds("import cochain", cache) for _ in range(5)),
            "the example, first run": first_run(example, ROOT),
            "the example, later runs": min(seconds(example, cache) for _ in range(4)),
            "the release's example, first run": first_run(released, ROOT),
            "the same on the release": first_run(released, release_folder()),
        }
    for name, value in times.items():
        print(f"{name:34}{value:6.2f} s")
