# Needs Python 3.11 or later. Choose one with `make demo PYTHON=python3.12`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Tests mostly compile. These flags save over a quarter of that, and slow the solves a little.
TEST_XLA_FLAGS ?= --xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1
# Compiled programs are kept outside the clone, so that the next one starts with them.
TEST_CACHE ?= $(HOME)/.cache/hajax/tests
TEST_ENV := JAX_COMPILATION_CACHE_DIR="$(TEST_CACHE)" JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.05 \
	XLA_FLAGS="$(TEST_XLA_FLAGS)"
PYTEST := $(TEST_ENV) $(BIN)/pytest

.PHONY: demo test test-slow test-wheel lint bench

demo: $(VENV)/.installed
	$(BIN)/hajax solve krusell-smith --order 2 --set gamma=3 --out out/demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" -n 2 --dist loadfile

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow -n 2 --dist worksteal

test-wheel: $(VENV)/.created
	$(TEST_ENV) $(BIN)/python tests/install.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.installed-bench
	$(BIN)/python bench/speed.py
	$(BIN)/python bench/hank.py one-asset
	$(BIN)/python bench/hank.py two-asset
	$(BIN)/python bench/likelihood.py
	$(BIN)/python bench/startup.py
	$(BIN)/python bench/scaling.py
	$(BIN)/python bench/frontier.py
	$(BIN)/python bench/breakdown.py
	$(BIN)/python bench/gradients.py
	$(BIN)/python bench/batches.py
	$(BIN)/python bench/symmetry.py
	$(BIN)/python bench/small_noise.py
	$(BIN)/python bench/prank.py
	$(BIN)/python bench/sweep.py

# Each marker is made last, so that an interrupted step runs again.
$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("hajax needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.installed: pyproject.toml $(VENV)/.created
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml $(VENV)/.created
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@ $(VENV)/.installed
