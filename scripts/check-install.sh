#!/usr/bin/env bash
# Installs the project as a user would, from a wheel and then from a git URL, and runs the main job away from the
# checkout. The first install is made read-only before it runs.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-python3}
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT

main_job() {
    env/bin/cochain divcurl plate.msh --curl "-x" --div "3*y" --tangential "rim=x*y, y^2" --normal "hole=x*y, y^2" \
        --exact "x*y, y^2" --degree 3 -o field.vtu --json >result.json
    env/bin/python - <<'PYTHON'
import json, pathlib, sys
import cochain, complexes, remap, spectral

for package in (cochain, complexes, remap, spectral):
    folder = pathlib.Path(package.__file__).parent
    assert folder.is_relative_to(sys.prefix) and (folder / "py.typed").exists(), folder
result = json.loads(pathlib.Path("result.json").read_text())
assert result["error"] < 1e-10 and result["div_residual"] < 1e-12, result
assert "u" in complexes.read("field.vtu", validate=False).point_data
print("main job:", result)
PYTHON
    rm field.vtu result.json
}

"$python" -m build --outdir "$work/dist" "$root" >"$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
cd "$work"
cp "$root/docs/examples/plate.msh" .
"$python" -m venv env
env/bin/pip install --quiet dist/*.whl
chmod -R a-w env
XDG_CACHE_HOME="$work/cache" main_job

chmod -R u+w env
env/bin/pip install --quiet --force-reinstall --no-deps "git+file://$root"
main_job
