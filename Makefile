# Each target installs what it needs into .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench sample clean

demo: $(VENV)/.has-report
	@$(BIN)/mmup demo --output out/demo

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

sample: $(VENV)/.has-test
	$(BIN)/python data/make_sample.py

# Keeps the environment. The __pycache__ folders also hold the compiled kernels.
clean:
	rm -rf build dist out .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find benchmarks data mmup_core pipeline tests -name __pycache__ -prune -exec rm -rf {} +

# One stamp for each extra of pyproject.toml.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing mmup[$*] into $(VENV); the first time takes a minute or two." >&2
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "mmup needs Python 3.11 or newer, but '$(PYTHON) --version' says:" \
	    "$$($(PYTHON) --version 2>&1)"; \
	  echo "Name another interpreter, as in: make $(MAKECMDGOALS) PYTHON=python3.12"; \
	  exit 1; } >&2
	@$(PYTHON) -m venv $(VENV)
