BIN := .venv/bin
PYTEST := scripts/isolated $(BIN)/pytest
# Under sudo, only the tests themselves run as root.
AS_CALLER := scripts/as-caller $(BIN)
# Named, so that the others are not imported a second time.
TIMING_FILES = $(sort $(shell grep -rlF --include='test_*.py' mark.timing tests))
SAY_WHAT_IS_SKIPPED = [ "$$(id -u)" = 0 ] || echo "Tests that need root were skipped. To run them: sudo make $@"
export PATH := $(CURDIR)/$(BIN):$(PATH):/usr/sbin:/sbin

.PHONY: demo test test-systems bench docs reference install

demo: install
	$(BIN)/orchestrator demo

install:
	@scripts/install

test:
	@scripts/install --tests
	$(AS_CALLER)/ruff check .
	$(AS_CALLER)/ruff format --check .
	$(AS_CALLER)/lint-imports --no-cache
	@# Tests start hundreds of interpreters, which may be told not to save what they compile.
	$(AS_CALLER)/python -m compileall -q agent_node emulation orchestrator
	@# Four workers on two cores, since many tests only wait. Alone, mypy would leave a core idle.
	$(AS_CALLER)/mypy & $(PYTEST) -n 4 --dist loadfile --no-loadscope-reorder -m "not timing and not systems"; \
		status=$$?; wait $$! && exit $$status
	$(PYTEST) -m "timing and not systems" $(TIMING_FILES)
	@$(SAY_WHAT_IS_SKIPPED)

test-systems:
	@scripts/install --systems
	PYTHONDONTWRITEBYTECODE=1 scripts/prepare/systems
	$(PYTEST) -m systems
	@$(SAY_WHAT_IS_SKIPPED)

bench:
	@scripts/install --tests
	scripts/isolated $(BIN)/python -m benchmarks

# The manual as a site, in site/. `make test` builds it too, in tests/test_docs.py.
docs:
	@scripts/as-caller scripts/install-python-packages '[test]'
	$(AS_CALLER)/zensical build --clean --strict
	@echo "Open site/index.html. The search needs a web server: $(BIN)/zensical serve"

# The parts of docs/ and schemas/ that are generated from the code.
reference:
	@scripts/as-caller scripts/install-python-packages
	$(AS_CALLER)/python -m docgen
