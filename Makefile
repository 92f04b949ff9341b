PYTHON ?= python3
BIN := .venv/bin
NPM := npm --prefix web --silent
DASHBOARD := src/cubemill/app/static/index.html
WEB_SOURCES := $(shell find web/src -type f ! -name schema.d.ts)
QUICK := tests/app/test_gate.py tests/contract $(addprefix tests/engine/,cells planner query stages upserts)

# Tests start many servers, and without bytecode each of their processes compiles the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo dashboard test quick lint test-install openapi servers bench cluster

demo: .venv/.demo dashboard
	$(BIN)/cubemill demo $(ARGS)

dashboard: $(DASHBOARD)

test: lint dashboard servers
	$(NPM) test
	$(BIN)/pytest --numprocesses 3 --dist loadgroup --no-loadscope-reorder $(ARGS)

quick: .venv/.dev
	$(BIN)/pytest --numprocesses 2 $(QUICK) $(ARGS)

# Installs the last commit in new environments, which takes minutes and needs the package registries.
test-install: .venv/.dev servers
	$(BIN)/pytest tests/install $(ARGS)

# Accepts the API as it now is.
openapi: .venv/.dev
	$(BIN)/python -m tests.contract.snapshot

lint: .venv/.dev .venv/.demo web/node_modules/.package-lock.json
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(NPM) run lint

bench: .venv/.bench .venv/.demo servers
	$(BIN)/python -m bench $(ARGS)

cluster: servers dashboard
	$(BIN)/python -m stack $(ARGS)

# Postgres, Redis and SeaweedFS. Those that are not on the PATH go in .servers, from conda-forge.
servers: .venv/.demo
	$(BIN)/python -m stack.programs

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# One stamp for each extra, so a target installs only what it needs.
.venv/.%: pyproject.toml | $(BIN)/pip
	SKIP_DASHBOARD=1 $(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

web/node_modules/.package-lock.json: web/package-lock.json
	$(NPM) ci --ignore-scripts --loglevel error

# The package's build hook makes it, so the machine needs no Node.js for this.
$(DASHBOARD): web/package-lock.json web/index.html web/vite.config.ts $(WEB_SOURCES) | $(BIN)/pip
	rm -rf $(@D)
	$(BIN)/pip install --quiet --no-deps --editable .
	@test -f $@ || echo "The dashboard could not be built. The API works without it."
