# Each target installs what it needs into .venv, so Python 3.11+ and make are enough.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := -q --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-newest test-lowest test-windows lint docs notebooks bench accuracy reproduce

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

# Every ">=" of pyproject.toml becomes "==", so a bound that is too low fails here.
test-lowest: $(VENV)-lowest/.test
	$(VENV)-lowest/bin/python -m pytest $(PYTEST) $(ARGS)

$(VENV)-lowest/.test: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	grep -oE '"[a-z-]+>=[0-9.]+' $< | sed 's/"//; s/>=/==/' > $(@D)/lowest.txt
	$(@D)/bin/python -m pip install --quiet --only-binary :all: --constraint $(@D)/lowest.txt \
		--editable ".[test]"
	touch $@

# Windows's own Python and wheels, under Wine. It needs wine and micromamba, and is not part of CI.
WINDOWS := $(abspath $(VENV)-windows)
WINE := WINEPREFIX="$(WINDOWS)/wine" WINEDEBUG=-all WINEPATH="$(WINDOWS)/python/Library/bin" wine
WINDOWS_TESTS ?= tests/fit/test_fit.py tests/project/test_invariance.py tests/solve/test_loading.py \
	tests/storage tests/files tests/cli/test_cli.py
# Python under Wine cannot write to a plain file, so its output goes through a pipe.
test-windows: SHELL := bash
test-windows: $(WINDOWS)/.test
	set -o pipefail; WINEDLLOVERRIDES="ucrtbase,msvcp140,vcruntime140,vcruntime140_1=n" \
		$(WINE) "$(WINDOWS)/python/python.exe" -m pytest -q $(WINDOWS_TESTS) $(ARGS) 2>&1 | cat

# pip reads markers for the system that it runs on, so what Windows alone needs is named here.
$(WINDOWS)/.test: pyproject.toml
	rm -rf "$(WINDOWS)/python"
	micromamba create --quiet --yes --prefix "$(WINDOWS)/python" --platform win-64 \
		--override-channels --channel conda-forge python=3.11
	$(PYTHON) -m pip install --quiet --target "$(WINDOWS)/python/Lib/site-packages" --upgrade \
		--no-warn-conflicts --platform win_amd64 --python-version 3.11 --only-binary :all: \
		".[test]" colorama tzdata
	rm -r "$(WINDOWS)/python/Lib/site-packages/lpdjax"
	echo "Z:$(CURDIR)" > "$(WINDOWS)/python/Lib/site-packages/lpdjax.pth"
	WINEDLLOVERRIDES="mscoree,mshtml=" $(WINE) winecfg -v win10
	touch $@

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
