PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench cluster

demo: .venv/.demo
	$(BIN)/cubemill demo $(ARGS)

test: lint
	$(BIN)/pytest $(ARGS)

lint: .venv/.dev .venv/.demo
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench .venv/.demo .venv/.stack
	$(BIN)/python -m bench $(ARGS)

cluster: .venv/.stack
	$(BIN)/python -m stack $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# One stamp for each extra, so a target installs only what it needs.
.venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
