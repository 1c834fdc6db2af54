PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test test-lowest lint benchmark benchmark-full

demo: $(VENV)/.has-product
	$(BIN)/promise demo

# Tests start hundreds of interpreters, which may not be allowed to keep what they compile.
test: $(VENV)/.has-test
	$(BIN)/python -m compileall -q promise workers service
	$(BIN)/python -m pytest --numprocesses 4 --dist loadfile

test-lowest: $(LOWEST)/.has-test
	$(LOWEST)/bin/python -m pytest --numprocesses 4 --dist loadfile $(TESTS)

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
