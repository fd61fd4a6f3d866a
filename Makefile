PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= dev
VERSIONS ?= pinned
BIN = $(VENV)/bin

.PHONY: demo test test-slow lint lint-script docs pictures tables wheel figures

demo: $(VENV)/.installed
	$(BIN)/bayeskrig demo

test: $(VENV)/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 -q -m "not slow" $(PYTEST_FLAGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-script:
	npx --yes @biomejs/biome@2.6.11 check

docs: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/mkdocs build

pictures: $(VENV)/.installed-dev
	$(BIN)/python tools/pictures.py

tables: $(VENV)/.installed-dev
	$(BIN)/python tools/doc_tables.py

test-slow: $(VENV)/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 -q -m slow $(PYTEST_FLAGS)

wheel:
	bash .ci/wheel "$(PYTHON)" $(VERSIONS)

# The peers get an environment of their own.
figures:
	$(MAKE) VENV=.venv-figures EXTRAS=benchmarks,fenicsx .venv-figures/.installed-dev
	.venv-figures/bin/python experiments/everything.py $(if $(DATA),--data "$(DATA)") \
		$(if $(ONLY),--only $(ONLY)) $(if $(PUBLISH),--publish)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	$(BIN)/python -m compileall -q bayeskrig blackbox
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[$(EXTRAS)]"
	$(BIN)/python -m compileall -q bayeskrig blackbox
	touch $@ $(VENV)/.installed
