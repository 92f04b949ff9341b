PYTHON ?= python3
BIN := .venv/bin
# On a machine with no Node.js, `make node` puts one in .venv.
WITH_NODE := PATH="$(CURDIR)/$(BIN):$$PATH"
NPM := $(WITH_NODE) npm --prefix web --silent
FACTOR ?= 20
DASHBOARD := src/cubemill/app/static/index.html
WEB_SOURCES := $(shell find web/src -type f ! -name schema.d.ts)
IN_GROUPS := --numprocesses 3 --dist loadgroup --no-loadscope-reorder
QUICK := tests/contract tests/app/test_gate.py tests/engine $(addprefix --ignore tests/engine/,ingest storage)

# Tests start many servers, and without bytecode each of their processes compiles the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo dashboard test test-slow quick soak faults lint test-install openapi node servers bench cluster

demo: .venv/.demo dashboard
	$(BIN)/cubemill demo $(ARGS)

dashboard: $(DASHBOARD)

# Tests that need a program which cannot be installed are skipped, and the last lines name it.
test: lint dashboard
	$(BIN)/python -m stack.programs --if-possible
	$(NPM) test
	$(BIN)/pytest $(IN_GROUPS) -m 'not slow' $(ARGS)

test-slow: .venv/.dev .venv/.demo dashboard
	$(BIN)/python -m stack.programs --if-possible
	$(BIN)/pytest $(IN_GROUPS) -m slow $(ARGS)

quick: .venv/.dev
	$(BIN)/pytest --numprocesses 2 -m 'not slow' $(QUICK) $(ARGS)

# The property tests, with fresh seeds and FACTOR times as many examples.
soak: .venv/.dev
	SOAK_FACTOR=$(FACTOR) $(BIN)/pytest --numprocesses 2 -m hypothesis $(ARGS)

faults: .venv/.dev
	$(BIN)/python -m tests.soak $(ARGS)

# Installs the last commit in new environments, which takes minutes and needs the package registries.
test-install: .venv/.dev
	$(BIN)/python -m stack.programs --if-possible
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

node: .venv/.dev
	$(WITH_NODE) $(BIN)/python hatch_build.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

# One stamp for each extra, so a target installs only what it needs.
.venv/.%: pyproject.toml | $(BIN)/pip
	SKIP_DASHBOARD=1 $(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

web/node_modules/.package-lock.json: web/package-lock.json | node
	$(NPM) ci --ignore-scripts --loglevel error

# The package's build hook makes it, so the machine needs no Node.js for this.
$(DASHBOARD): web/package-lock.json web/index.html web/vite.config.ts $(WEB_SOURCES) | $(BIN)/pip
	rm -rf $(@D)
	$(BIN)/pip install --quiet --no-deps --editable .
	@test -f $@ || echo "The dashboard could not be built. The API works without it."
