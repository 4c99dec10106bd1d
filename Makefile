PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo dev wiki test chaos lint reference clean

demo: $(VENV)/.runs
	@$(BIN)/stockpot demo

dev: $(VENV)/.runs
	@$(BIN)/stockpot dev $(ARGS)

wiki: $(VENV)/.runs
	@$(BIN)/python examples/wiki-synthesis/run.py

test: $(VENV)/.tests
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

chaos: $(VENV)/.tests
	$(BIN)/python -m tests.chaos $(ARGS)

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: $(VENV)/.runs
	$(BIN)/stockpot components --markdown > docs/reference.md

clean:
	rm -rf $(VENV) dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Stockpot needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.tests: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/.runs
