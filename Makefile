# `make help` lists the targets and variables.

PYTHON := pgrx-config/python
# A file to a process at a time, in name order: the slow ones come first.
PYTEST = $(PYTHON) -m pytest --numprocesses $(JOBS) --dist loadfile --no-loadscope-reorder
EXTENSION := pgrx-config/extension
# Cargo, set up for the server that the tests use.
CARGO := server="$$(pgrx-config/setup server)" && PG_CONFIG="$$server" $(EXTENSION) cargo

TYPED_PYTHON := $(wildcard pgrx-config/harness benches examples/demo python/nearest_orm) \
	tests/durability/soak.py tests/fuzz
SHELL_SCRIPTS := .ci/run $(addprefix pgrx-config/,common.sh extension python setup)
# Those that count work on large tables, or go through every combination of something.
SLOW_TESTS := $(patsubst %,tests/sql/test_%.py,functions_ddl functions_limits functions_work \
	geography_shapes planner_accuracy planner_estimates planner_generated planner_postgis \
	planner_regret pruning resource_limits spellings)
SOAK_SECONDS ?= 600
FUZZ_SECONDS ?= 60
JOBS ?= auto

.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help demo psql check test test-rust test-sql lint lint-rust lint-python lint-shell \
	lint-examples install uninstall package bench bench-papers soak fuzz freeze

help: ## Show this list
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-13s %s\n", $$1, $$2 }' Makefile
	@echo
	@echo '  PG=15|16|17|18       the version of the private server'
	@echo '  PROFILE=dev|release  the build: dev for tests, release for the rest'
	@echo '  JOBS=2               how many processes run tests; by default one for each core'
	@echo "  ARGS='...'           arguments for pytest, the demo, the benchmark or the fuzzer"

demo: ## Answer questions about real places on a private server, beside GiST
	@$(PYTHON) -m examples.demo $(ARGS)

psql: ## Open the demo's database
	@$(PYTHON) -m examples.demo --psql

check: lint-rust lint-python lint-shell test-rust ## Lint, and run the tests that most changes can break
	$(PYTEST) tests/source $(filter-out $(SLOW_TESTS),$(wildcard tests/sql/test_*.py)) $(ARGS)

test: test-rust test-sql ## Run all tests

test-rust: ## Run the unit and property tests
	$(CARGO) test

test-sql: ## Run the tests that need a server, or some: ARGS='tests/sql -k ties'
	$(PYTEST) $(ARGS)

lint: lint-rust lint-python lint-shell lint-examples ## Run the format checks, linters and type checkers

lint-rust:
	cargo fmt --check
	$(CARGO) clippy --all-targets -- -D warnings

lint-python:
	$(PYTHON) -m ruff format --check
	$(PYTHON) -m ruff check
	$(PYTHON) -m mypy $(TYPED_PYTHON)

lint-shell:
	"$$(dirname "$$(pgrx-config/setup python)")/shellcheck" $(SHELL_SCRIPTS)

lint-examples:
	$(PYTHON) -m mypy examples/sqlalchemy
	$(PYTHON) -m mypy examples/django
	cd examples/sqlx && cargo fmt --check && cargo clippy --locked -- -D warnings
	npm="$$(pgrx-config/setup node)" && cd examples/drizzle && "$$npm" ci --silent && "$$npm" run lint

install: ## Build and install into the server of PG_CONFIG, below DESTDIR if set
	@$(EXTENSION) install

uninstall: ## Remove what install copied
	@$(EXTENSION) uninstall

package: ## Build a Debian package and a tarball for PG_CONFIG, in dist/
	@$(EXTENSION) package

bench: ## Measure against GiST, SP-GiST and PostGIS
	@$(PYTHON) -m benches $(ARGS)

bench-papers: ## Repeat the papers' experiments
	@$(PYTHON) -m benches.papers $(ARGS)

soak: ## Run a mixed load with crashes for SOAK_SECONDS
	@PYTHONPATH=tests $(PYTHON) -m durability.soak --seconds $(SOAK_SECONDS) $(ARGS)

fuzz: ## Compare generated statements with and without indexes for FUZZ_SECONDS
	@PYTHONPATH=tests $(PYTHON) -m fuzz --seconds $(FUZZ_SECONDS) $(ARGS)

freeze: ## Record this version's SQL and any missing golden index file, for a release
	@PYTHONPATH=tests $(PYTHON) -m release
