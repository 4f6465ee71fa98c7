BIN := .venv/bin
PYTEST := scripts/isolated $(BIN)/pytest
# Under sudo, only the tests themselves run as root.
AS_CALLER := scripts/as-caller $(BIN)
SAY_WHAT_IS_SKIPPED = [ "$$(id -u)" = 0 ] || echo "Tests that need root were skipped. To run them: sudo make $@"
export PATH := $(CURDIR)/$(BIN):$(PATH):/usr/sbin:/sbin

.PHONY: demo test test-systems bench install

demo: install
	$(BIN)/orchestrator demo

install:
	@scripts/install

test:
	@scripts/install --tests
	$(AS_CALLER)/ruff check .
	$(AS_CALLER)/ruff format --check .
	$(AS_CALLER)/mypy
	$(AS_CALLER)/lint-imports --no-cache
	@# Tests start hundreds of interpreters, which may be told not to save what they compile.
	$(AS_CALLER)/python -m compileall -q agent_node emulation orchestrator
	@# Three workers on two cores, since many tests only wait.
	$(PYTEST) -n 3 --dist loadfile -m "not timing and not systems"
	$(PYTEST) -m "timing and not systems"
	@$(SAY_WHAT_IS_SKIPPED)

test-systems:
	@scripts/install --systems
	PYTHONDONTWRITEBYTECODE=1 scripts/prepare/systems
	$(PYTEST) -m systems
	@$(SAY_WHAT_IS_SKIPPED)

bench:
	@scripts/install --tests
	scripts/isolated $(BIN)/python -m benchmarks
