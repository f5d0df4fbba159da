# Needs only Python 3.11 or later. `make demo` is the place to start.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint oldest bench generated clean

demo: $(VENV)/installed
	$(BIN)/rebal run sample_books/multi_asset

# Many tests start a new Python, which would otherwise compile the package each time where bytecode is not kept.
test: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q rebal
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/deptry rebal
	$(BIN)/vulture

# The samples, every command, the released files, the file formats and other solvers, on the lowest version of each
# dependency that pyproject.toml allows.
oldest: $(VENV)/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-oldest
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(VENV)-oldest --resolution lowest-direct --editable . 'pytest>=8' 'pyscipopt>=6'
	$(VENV)-oldest/bin/python -m pytest -q tests/cli/test_samples.py tests/cli/test_help.py tests/release \
		tests/tables/formats tests/solve/backends

bench: $(VENV)/installed-bench
	$(BIN)/python -m benchmarks

# The committed files that code writes: the samples' markets, the starter workbook, the reference pages and the tutorial.
generated: $(VENV)/installed
	$(BIN)/python sample_books/generate.py
	rm -f templates/starter.xlsx
	$(BIN)/rebal init templates/starter.xlsx
	rm templates/Rebalance*
	$(BIN)/python docs/generate.py
	$(BIN)/python docs/follow_tutorial.py

clean:
	rm -rf $(VENV) $(VENV)-oldest dist .hypothesis .mypy_cache .pytest_cache .ruff_cache sample_books/*/results

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rebal needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
