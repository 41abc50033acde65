PYTHON ?= python3
# Many tests only wait for a server, so more of them than cores can run at once. 0 runs them one by one.
WORKERS ?= 3
VENV := .venv
BIN := $(VENV)/bin
PIP_INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --quiet --constraint requirements.txt

# Idle BLAS threads spin on the cores that other tests need. Without cached bytecode, each process compiles every module.
TEST_ENVIRONMENT := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE=
# Files start in their own order, or the failure run, the longest, would come last and alone.
PYTEST := $(TEST_ENVIRONMENT) $(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder

# Stamps of a finished install, which is repeated only when the dependencies change.
RUNTIME := $(VENV)/.runtime-installed
DEV := $(VENV)/.dev-installed

.PHONY: help install demo test test-all lint bench services stack secrets dashboards lock
.NOTPARALLEL:

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-10s %s\n", $$1, $$2 }' Makefile

install: $(DEV) ## Install Crowdix and the development tools into .venv

demo: $(RUNTIME) ## Watch a simulated market in the browser; needs only Python
	$(BIN)/crowdix demo

test: $(DEV) ## Run the quick tests; those on Kafka need Java and Maven
	$(PYTEST) -m 'not slow'

test-all: test ## Run the quick tests, and then the slow ones
	$(PYTEST) -m slow

lint: $(DEV) ## Check style, types and the import rules
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(DEV) ## Measure the kernel and the service
	$(BIN)/python -m benchmarks

services: $(RUNTIME) ## Run Kafka on 127.0.0.1:9092 and Redis on 6379 until Ctrl-C
	@exec $(BIN)/python -m deploy.local

# A folder of its own, so that the simulated market never lands in a book kept by `make services`.
stack: $(RUNTIME) ## Run those, Crowdix, a simulated market, Prometheus and Alertmanager until Ctrl-C
	@exec $(BIN)/python -m deploy.local --stack --data .services/stack $(STACK_FLAGS)

secrets: $(addprefix .secrets/,http_token grafana_password redis_password) ## Make the secrets that compose needs

# The folder keeps other users out. The files must be readable by whichever user a container runs as.
.secrets/%:
	@mkdir -p .secrets && chmod 700 .secrets && echo '*' >.secrets/.gitignore
	@secret=$$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n') && test -n "$$secret" && echo "$$secret" >$@
	@chmod 644 $@ && echo "Wrote $@"

dashboards: $(DEV) ## Build grafana/dashboards/*.json from their code
	$(BIN)/python -m grafana

# Depends on no install: after pyproject.toml changes, the old pins may not be installable.
lock: | $(BIN)/pip ## Pin what pyproject.toml asks for in requirements.txt
	@test -x $(BIN)/uv || $(PIP_INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-annotate --quiet \
		--custom-compile-command 'make lock' --output-file requirements.txt $(LOCK_FLAGS)

$(RUNTIME): pyproject.toml requirements.txt | $(BIN)/pip
	@echo "Installing Crowdix into $(VENV); the first time takes a minute or two."
	@$(PIP_INSTALL) --editable .
	@touch $@

$(DEV): pyproject.toml requirements.txt | $(BIN)/pip
	@echo "Installing Crowdix and the development tools into $(VENV); the first time takes a minute or two."
	@$(PIP_INSTALL) --editable '.[dev]'
	@touch $(RUNTIME) $@

# pip arrives last in a new environment, so a half-made one is made again.
$(BIN)/pip:
	@command -v $(PYTHON) >/dev/null || \
		{ echo "$(PYTHON) was not found. Install Python 3.11 or later, or name yours: make PYTHON=python3.12 ..." >&2; exit 1; }
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Crowdix needs Python 3.11 or later, not $$($(PYTHON) -V 2>&1). Name another: make PYTHON=python3.12 ..." >&2; exit 1; }
	@$(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || \
		{ echo "$(PYTHON) cannot make a virtual environment. On Debian: apt-get install python3-venv" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)
