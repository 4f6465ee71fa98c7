BIN := .venv/bin
PYTEST := scripts/isolated $(BIN)/pytest
export PATH := $(CURDIR)/$(BIN):$(PATH):/usr/sbin:/sbin

.PHONY: demo test test-systems bench install

demo: install
	$(BIN)/orchestrator demo

install:
	@scripts/install

test:
	@scripts/install --tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@# Tests start hundreds of interpreters, which may be told not to save what they compile.
	$(BIN)/python -m compileall -q agent_node emulation orchestrator
	$(PYTEST) -n 2 --dist loadfile -m "not timing and not systems"
	$(PYTEST) -m "timing and not systems"

test-systems:
	@scripts/install --tests
	scripts/prepare/systems
	$(PYTEST) -m systems

bench:
	@scripts/install --tests
	scripts/isolated $(BIN)/python -m benchmarks
