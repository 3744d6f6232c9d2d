#!/usr/bin/env bash
# Runs the doctests and the command's --help with each dependency at the lowest version that pyproject.toml allows.
set -euo pipefail
cd "$(dirname "$0")/.."

environment=$PWD/build/lowest
python=${PYTHON:-python3}

# The extras that only tests, linters, docs or benchmarks use promise nothing to users, and MPI has its own target.
pins=$("$python" - <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
requirements = list(project["dependencies"])
for extra in ("gmsh", "h5py", "netcdf4", "pyvista"):
    requirements += project["optional-dependencies"][extra]
for requirement in requirements:
    if ">=" not in requirement:
        raise SystemExit(f"{requirement} has no lower bound in pyproject.toml")
    print(requirement.replace(">=", "=="))
PYTHON
)

if [ "$pins" != "$(cat "$environment/pins.txt" 2>/dev/null)" ]; then
    [ -x "$environment/bin/python" ] || "$python" -m venv "$environment"
    echo "$pins" | "$environment/bin/python" -m pip install --quiet --no-compile pytest hypothesis --requirement /dev/stdin
    echo "$pins" >"$environment/pins.txt"
fi
"$environment/bin/python" -m pip install --quiet --no-deps --editable .

# Kernels that another version of numba compiled would be overwritten in turn.
export NUMBA_CACHE_DIR=$environment/kernels MPLBACKEND=Agg
"$environment/bin/python" -m pytest -q -p no:cacheprovider complexes cochain spectral remap \
    tests/test_dependencies.py tests/complexes/io/test_exchange.py tests/complexes/io/test_gmsh_exports.py
"$environment/bin/cochain" --help >/dev/null
