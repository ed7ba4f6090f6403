PYTHON ?= python3
BIN := .venv/bin

.PHONY: run ui test test-system test-servers lint reference benchmark

run: .venv/installed
	$(BIN)/impute run

ui: .venv/installed
	$(BIN)/impute ui

test: .venv/installed
	$(BIN)/pytest -n auto --dist loadfile -m "not system"

test-system: .venv/installed
	$(BIN)/pytest -n 2 --dist worksteal -m "system and not servers"

test-servers: .venv/distributed
	$(BIN)/pytest -n 2 -m servers

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: .venv/installed
	$(BIN)/python -m tools.reference

benchmark: .venv/installed
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "Python 3.11 to 3.14 is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

.venv/distributed: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[distributed]"
	touch $@
