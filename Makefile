BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
SOURCES := __init__.py __main__.py _moves.py agent cli comparison core edge models profiling sample_data solver web

# Any Python can run the installer, which then looks for one that can run maoi.
ifeq ($(origin PYTHON),undefined)
ANY_PYTHON := $(shell for name in python3 python py python3.14 python3.13 python3.12 python3.11; do \
	$$name -c 'import sys; sys.exit(sys.version_info < (3, 7))' 2>/dev/null && echo $$name && break; done)
NO_PYTHON := maoi needs a 64-bit Python from 3.11 to 3.14: install one, as from python.org, and try again
INSTALL = $(or $(ANY_PYTHON),$(if $(shell command -v uv),uv run --no-project),$(error $(NO_PYTHON))) scripts/install.py
else
INSTALL = $(PYTHON) scripts/install.py --this-python
endif
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: run install test check lint

run: ## Run the agent on the sample clips. Flags go in ARGS, as in: make run ARGS=--web
	@$(INSTALL) light
	@$(BIN)/maoi run $(ARGS)

install: ## Everything: PyTorch, OpenVINO, Ray and the test tools
	@$(INSTALL) full

test: install ## The whole suite
	$(PYTEST) $(ARGS)

check: lint ## Lint, and the tests that need only the light install
	$(PYTEST) --light -rf $(ARGS)

lint: build/typing/maoi
	@$(INSTALL) check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p maoi

# mypy and editors cannot follow the mapping of this folder to the package `maoi`, so they get links.
build/typing/maoi: Makefile
	mkdir -p $@
	for name in $(SOURCES); do ln -sfn ../../../$$name $@/$$name; done
	touch $@
