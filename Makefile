PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/mimetic-cochain
# The tests run side by side, so each keeps to one BLAS thread.
TESTING := OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive
WITH_MPI := PATH="$(CURDIR)/build/mpi/bin:$(abspath $(CACHE))/mpi/bin:$$PATH" PYTHONPATH="$(CURDIR):$(CURDIR)/build/mpi"

.PHONY: demo test test-mpi test-lowest docs lint check-install bench clean

demo: $(VENV)/installed
	mkdir -p output
	$(BIN)/cochain solve docs/examples/demo.toml --output output/demo.vtu --plot output/demo.png

test: $(VENV)/installed-test
	$(TESTING) $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

# The environment outlives checkouts, so it gets only the dependencies. This checkout is installed beside it.
test-mpi:
	PYTHON=$(PYTHON) scripts/mpi-environment.sh $(CACHE)/mpi
	$(CACHE)/mpi/bin/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
		| $(CACHE)/mpi/bin/python -m pip install --quiet pytest hypothesis --requirement /dev/stdin
	rm -rf build/mpi
	$(CACHE)/mpi/bin/python -m pip install --quiet --no-deps --target build/mpi --editable .
	$(TESTING) $(WITH_MPI) MPIEXEC_TIMEOUT=900 mpiexec -n 2 python -m pytest -q -x -p no:cacheprovider \
		tests/mpi/test_agreement.py tests/mpi/test_statics.py
	$(TESTING) $(WITH_MPI) python -m pytest -q tests/mpi/test_jobs.py

test-lowest:
	PYTHON=$(PYTHON) $(TESTING) scripts/lowest-versions.sh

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
	@set -e; for script in $(filter-out benchmarks/harness.py benchmarks/ranks.py,$(wildcard benchmarks/*.py)); do \
		echo "== $$script"; $(BIN)/python $$script; done
	@echo "== benchmarks/ranks.py"
	@if [ -d build/mpi ]; then $(WITH_MPI) python benchmarks/ranks.py; else echo "skipped: run make test-mpi first"; fi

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
