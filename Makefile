PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: install demo test lint bench

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@echo 'Installing into .venv; the first time takes a minute or two.'
	$(PIP_INSTALL) '.[dev]'
	touch $@

demo: install
	$(BIN)/forecast-service demo --database demo.db

test: install
	$(BIN)/pytest --numprocesses auto --dist loadfile

bench: install
	$(PIP_INSTALL) '.[bench]'
	$(BIN)/python -m tests.benchmarks.solver
	$(BIN)/python -m tests.benchmarks.feeds
	$(BIN)/python -m tests.benchmarks.accuracy
	$(BIN)/python -m tests.benchmarks.closure
	$(BIN)/python -m tests.benchmarks.sweeps
	$(BIN)/python -m tests.benchmarks.clients
	$(BIN)/python -m tests.benchmarks.week

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
