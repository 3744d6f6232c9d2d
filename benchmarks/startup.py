"""What a class waits for: the import, and the README's example with a warm cache of kernels and with none."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLE = re.search(
    r"```python\n(.*?)```", (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8"), re.DOTALL
)[1]


def seconds(code, cache):
    """Of a new process, from start to exit. Bytecode is cached, as it is after installing."""
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", code], env=settings | {"NUMBA_CACHE_DIR": cache}, check=True, capture_output=True
    )
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        print(f"import scipy.sparse alone     {min(seconds('import scipy.sparse', cache) for _ in range(5)):6.2f} s")
        print(f"import cochain                {min(seconds('import cochain', cache) for _ in range(5)):6.2f} s")
        print(f"the example, first run        {seconds(EXAMPLE, cache):6.2f} s")
        print(f"the example, with a cache     {min(seconds(EXAMPLE, cache) for _ in range(3)):6.2f} s")
