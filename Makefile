# Each target installs what it needs into .venv, so Python 3.11+ and make are enough.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := -q --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-newest lint docs notebooks bench accuracy reproduce

demo: $(VENV)/.all
	$(BIN)/lpdjax demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest $(PYTEST) $(ARGS)

# The newest JAX needs a newer Python than the oldest that we support.
NEWEST_PYTHON ?= python3.13
test-newest:
	$(NEWEST_PYTHON) -m venv $(VENV)-newest
	$(VENV)-newest/bin/python -m pip install --quiet --upgrade jax jaxlib --editable ".[test]"
	$(VENV)-newest/bin/python -m pytest $(PYTEST) $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter-execute --timeout 900 notebooks/*.ipynb

bench: $(VENV)/.peers
	$(BIN)/python -m benchmarks.speed $(ARGS)

accuracy: $(VENV)/.dev
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

reproduce: $(VENV)/.dev
	$(BIN)/python -m benchmarks.paper $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.all $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# adelie pins numpy<2, yet runs on NumPy 2. Where it has no wheel, the benchmark does without.
$(VENV)/.peers: $(VENV)/.dev
	-$(BIN)/python -m pip install --quiet --no-deps --only-binary :all: adelie
	touch $@
