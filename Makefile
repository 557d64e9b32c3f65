PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install

.PHONY: demo test slow exhaustive lint bench experiments docs examples

demo: $(VENV)/.data
	$(BIN)/python examples/danish_fire.py build/danish_fire.csv
	$(BIN)/solvjax capital build/danish_fire.csv --years 11 --layer 40xs10 --report build/danish_fire.html

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --dist loadfile -m "not slow and not exhaustive"

slow: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --dist worksteal -m "slow and not exhaustive"

exhaustive: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --dist worksteal -m exhaustive

lint: $(VENV)/.test $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.test
	$(BIN)/python -m pytest benchmarks

experiments: $(VENV)/.test
	$(BIN)/python -m experiments

docs: $(VENV)/.docs
	$(BIN)/python -m mkdocs build --strict

examples: $(VENV)/.docs
	$(BIN)/python -m docs.site.worked

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable ".[$*]"
	touch $@
