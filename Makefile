# Every target installs what it needs into $(VENV) first.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint bench experiments clean

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade --editable ".[test,lint]" $(PIN)
	touch $@

demo: $(VENV)/.installed
	mkdir -p out
	$(BIN)/jaxcftp sample ising --grid 64x64 --beta 0.4 -n 1000 --out out/demo.npz --plot out/demo.png

test: $(VENV)/.installed
	$(BIN)/python -m pytest -n auto -q

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed
	$(BIN)/python -m experiments.bench $(ONLY)

experiments: $(VENV)/.installed
	$(BIN)/python -m experiments

clean:
	rm -rf .venv* out build dist
