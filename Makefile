PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/mimetic-cochain
# The tests run side by side, so each keeps to one BLAS thread.
TESTING := OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive

.PHONY: demo test docs lint check-install bench clean

demo: $(VENV)/installed
	mkdir -p output
	cd output && $(abspath $(BIN))/python ../docs/examples/demo.py

test: $(VENV)/installed-test
	$(TESTING) $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

docs: $(VENV)/installed-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "The manual is at build/docs/index.html"

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: $(VENV)/installed-lint
	PYTHON=$(abspath $(BIN))/python scripts/check-install.sh

bench: $(VENV)/installed-bench
	@set -e; for script in $(filter-out benchmarks/harness.py,$(wildcard benchmarks/*.py)); do \
		echo "== $$script"; $(BIN)/python $$script; done

clean:
	rm -rf $(VENV) build dist output *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Python 3.11 or newer is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
