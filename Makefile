PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := -m pytest --numprocesses 4 --dist loadgroup --no-loadscope-reorder

.PHONY: demo test test-all test-lowest compiled lint benchmark benchmark-full

demo: $(VENV)/.has-product
	$(BIN)/promise demo

test: compiled
	$(BIN)/python $(PYTEST) -m 'not slow'

test-all: compiled
	$(BIN)/python $(PYTEST)

test-lowest: $(LOWEST)/.has-test
	$(LOWEST)/bin/python $(PYTEST) $(TESTS)

# Once, or each of the tests' hundreds of processes might compile the same source and kernels.
compiled: $(VENV)/.has-test
	$(BIN)/python -m compileall -q promise workers service
	$(BIN)/python -m tests.compile_kernels

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.has-benchmarks
	$(BIN)/python -m benchmarks

benchmark-full: $(VENV)/.has-benchmarks
	$(BIN)/python -m benchmarks --full

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "PROMISE needs Python 3.11+")'
	$(PYTHON) -m venv $(VENV)

# Each direct dependency at its lower bound, and everything else at the newest that fits.
$(LOWEST)/.has-test: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --constraint constraints.txt uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--no-deps --extra s3 --output-file $(LOWEST)/bounds.txt pyproject.toml
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --compile-bytecode \
		--constraint $(LOWEST)/bounds.txt --editable '.[test]'
	touch $@

$(VENV)/.has-product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@
