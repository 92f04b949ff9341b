PYTHON ?= python3
BIN := .venv/bin
NPM := npm --prefix web --silent
DASHBOARD := src/cubemill/app/static/index.html
WEB_SOURCES := $(shell find web/src -type f ! -name schema.d.ts)

.PHONY: demo dashboard test lint bench cluster

demo: .venv/.demo dashboard
	$(BIN)/cubemill demo $(ARGS)

dashboard: $(DASHBOARD)

test: lint dashboard
	$(NPM) test
	$(BIN)/pytest $(ARGS)

lint: .venv/.dev .venv/.demo web/node_modules/.package-lock.json
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(NPM) run lint

bench: .venv/.bench .venv/.demo .venv/.stack
	$(BIN)/python -m bench $(ARGS)

cluster: .venv/.stack dashboard
	$(BIN)/python -m stack $(ARGS)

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
