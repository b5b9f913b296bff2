# Needs Python 3.11 or later. Choose one with `make demo PYTHON=python3.12`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Tests mostly compile. These flags shorten that, and slow the solves a little.
FAST_COMPILATION := --xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 \
	--xla_cpu_parallel_codegen_split_count=1 --xla_backend_extra_options=xla_cpu_disable_loop_unrolling
TEST_XLA_FLAGS ?= $$($(BIN)/python tests/xla_flags.py $(FAST_COMPILATION))
# Compiled programs are kept outside the clone, so that the next one starts with them.
TEST_CACHE ?= $(HOME)/.cache/hajax/tests
# Idle threads of OpenBLAS spin, on the core that the other worker needs.
TEST_ENV := JAX_COMPILATION_CACHE_DIR="$(TEST_CACHE)" JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.05 \
	OPENBLAS_NUM_THREADS=1 XLA_FLAGS="$(TEST_XLA_FLAGS)"
PYTEST := $(TEST_ENV) $(BIN)/pytest
# The demo's economy, each solver, and what depends most on the versions of Python and JAX.
SHORT_TESTS := tests/test_cli.py::test_built_in_at_default_settings \
	tests/test_surface.py::test_every_solver_answers_in_the_same_words \
	tests/test_surface.py::test_names_and_signatures_are_as_pinned \
	tests/test_cli_platform.py tests/test_tooling.py tests/test_compilation.py

.PHONY: demo test test-short test-slow test-long test-wheel lint docs bench bench-gpu

demo: $(VENV)/.installed
	$(BIN)/hajax solve krusell-smith --order 2 --set gamma=3 --out out/demo

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" -n 2 --dist loadfile

test-short: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow" -n 2 --dist loadfile $(SHORT_TESTS)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m "slow and not long" -n 2 --dist worksteal

test-long: $(VENV)/.installed-dev
	$(PYTEST) -m long -n 2 --dist worksteal

test-wheel: $(VENV)/.created
	$(TEST_ENV) $(BIN)/python tests/install.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build -W --keep-going -q docs out/site

bench: $(VENV)/.installed-bench
	$(BIN)/python bench/speed.py
	$(BIN)/python bench/hank.py one-asset
	$(BIN)/python bench/hank.py two-asset
	$(BIN)/python bench/likelihood.py
	$(BIN)/python bench/filtering.py
	$(BIN)/python bench/startup.py
	$(BIN)/python bench/scaling.py
	$(BIN)/python bench/frontier.py
	$(BIN)/python bench/breakdown.py
	$(BIN)/python bench/gradients.py
	$(BIN)/python bench/batches.py
	$(BIN)/python bench/accelerator.py
	$(BIN)/python bench/symmetry.py
	$(BIN)/python bench/small_noise.py
	$(BIN)/python bench/prank.py
	$(BIN)/python bench/branches.py
	$(BIN)/python bench/branches.py --ages 60
	$(BIN)/python bench/aggregates.py
	for part in speed convergence smoothness sweep; do $(BIN)/python bench/densities.py $$part || exit; done
	$(BIN)/python bench/third_order.py
	$(BIN)/python bench/guesses.py
	$(BIN)/python bench/sweep.py
	$(BIN)/python bench/sweep_reports.py
	$(BIN)/python bench/grid_errors.py
	$(BIN)/python bench/grid_errors.py --cost

bench-gpu: $(VENV)/.installed-cuda
	$(BIN)/python bench/gpu.py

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
