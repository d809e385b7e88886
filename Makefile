ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
SOURCES := __init__.py __main__.py _moves.py agent cli comparison core edge models profiling sample_data solver web

.PHONY: run test lint install

run: .venv/.installed-light ## Run the agent on the sample clips. Flags go in ARGS, as in: make run ARGS=--web
	@$(BIN)/maoi run $(ARGS)

install: .venv/.installed-full ## Everything: PyTorch, OpenVINO, Ray and the test tools

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: install build/typing/maoi
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p maoi

.venv/.installed-%: pyproject.toml
	@$(PYTHON) scripts/install.py $*

# mypy and editors cannot follow the mapping of this folder to the package `maoi`, so they get links.
build/typing/maoi: Makefile
	mkdir -p $@
	for name in $(SOURCES); do ln -sfn ../../../$$name $@/$$name; done
	touch $@
