PYTHON ?= python3
BIN := .venv/bin
SOURCES := __init__.py __main__.py _moves.py agent cli comparison core edge models profiling sample_data solver web

.PHONY: run test lint install

run: .venv/.installed ## Run the agent on the sample clips. Flags go in ARGS, as in: make run ARGS=--web
	$(BIN)/maoi run $(ARGS)

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/.installed-dev build/typing/maoi
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p maoi

install: .venv/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "maoi needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable '.[openvino]'
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable '.[openvino,ray,dev]'
	touch .venv/.installed $@

# mypy and editors cannot follow the mapping of this folder to the package `maoi`, so they get links.
build/typing/maoi: Makefile
	mkdir -p $@
	for name in $(SOURCES); do ln -sfn ../../../$$name $@/$$name; done
	touch $@
