PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
KERNEL_NEEDS = $(shell grep -oE '"(numba|numpy|pydantic)>[^"]*"' pyproject.toml)

# pip compiles no byte code, so Python must keep that of the few modules that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo demo-kernel demo-libraries docs test lint

install: $(VENV)/installed

$(BIN)/pip:
	@echo "Making the virtual environment $(VENV) ..."
	@$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/demo-installed

demo: $(VENV)/demo-installed
	$(BIN)/windobs demo

# The kernel takes longest, so it compiles while the libraries that it does not need arrive.
$(VENV)/demo-installed: pyproject.toml | $(BIN)/pip
	@echo "Installing the compiler, numba ..."
	@$(INSTALL) $(KERNEL_NEEDS)
	@echo "Compiling the kernel and installing the demo's libraries, once only ..."
	@$(MAKE) --no-print-directory --jobs=2 demo-kernel demo-libraries
	@touch $@

# numba would import scipy, which may be half installed.
demo-kernel:
	@PYTHONPATH=runtime $(BIN)/python -c \
		'import sys; sys.modules["scipy"] = None; import windobs; windobs.Observer()'

# The first imports make byte code and matplotlib's list of fonts.
demo-libraries:
	@$(INSTALL) --editable '.[hil]'
	@$(BIN)/python -c 'import windobs_hil.commands.demo, windobs.service.main, matplotlib.figure'

test: install
	$(BIN)/pytest -n 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

docs: install
	$(BIN)/python docs/generate.py
