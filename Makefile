PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP_INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
# uv is quicker, so the demo tries it first if it is installed. `make UV=` uses pip alone.
UV ?= $(shell command -v uv)
UV_INSTALL := $(if $(UV),$(UV) pip install --quiet --python $(BIN)/python,false)
KERNEL_NEEDS = $(shell grep -oE '"(numba|numpy|pydantic)>[^"]*"' pyproject.toml)

# The installers compile no byte code, so Python must keep that of the few modules that are used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo demo-kernel demo-libraries docs test lint

install: $(VENV)/installed

$(BIN)/pip:
	@echo "Making the virtual environment $(VENV) ..."
	@$(PYTHON) -m venv --without-pip $(VENV)
	@$(UV_INSTALL) pip || $(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(PIP_INSTALL) --editable '.[dev]'
	@touch $@ $(VENV)/demo-installed

demo: $(VENV)/demo-installed
	$(BIN)/windobs demo

# The kernel takes longest, so it compiles while the libraries that it does not need arrive.
$(VENV)/demo-installed: pyproject.toml | $(BIN)/pip
	@echo "Installing the compiler, numba ..."
	@$(UV_INSTALL) $(KERNEL_NEEDS) || $(PIP_INSTALL) $(KERNEL_NEEDS)
	@echo "Compiling the kernel and installing the demo's libraries, once only ..."
	@$(MAKE) --no-print-directory --jobs=2 demo-kernel demo-libraries
	@touch $@

# numba would import scipy, which may be half installed.
demo-kernel:
	@PYTHONPATH=runtime $(BIN)/python -c \
		'import sys; sys.modules["scipy"] = None; import windobs; windobs.Observer()'

# The first imports make byte code and matplotlib's list of fonts.
demo-libraries:
	@$(UV_INSTALL) --editable '.[hil]' || $(PIP_INSTALL) --editable '.[hil]'
	@$(BIN)/python -c 'import windobs_hil.commands.demo, matplotlib.figure'
	@$(BIN)/python -c 'import asyncua.server.standard_address_space.standard_address_space'

test: install
	$(BIN)/pytest -n 2 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

docs: install
	$(BIN)/python docs/generate.py
