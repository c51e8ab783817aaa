PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Python compiles the few modules that it imports. Compiling all of them takes most of an installation's time.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := pip install --quiet --disable-pip-version-check --no-compile
# The tests of one file share their compiled kernels, so they stay in one process. tests/conftest.py orders the files.
PYTEST := $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder
IN_VENV := PATH="$(abspath $(BIN)):$$PATH"

.PHONY: demo test test-slow validate docs lint notebooks picture benchmark gpu

demo: $(VENV)/.core
	$(BIN)/umbrella-jax test examples/wechsler.csv
	@echo
	$(BIN)/umbrella-jax power examples/study.toml

test: $(VENV)/.test
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.test
	$(PYTEST) -m slow $(ARGS)

# Simulates the manual's error rates, and fails if one misses its level. ARGS=--short is for CI.
validate: $(VENV)/.core
	$(BIN)/python -m validation $(ARGS)

# Runs every example and notebook. Any warning, such as a broken link, fails it. Open build/site/index.html.
# While writing, ARGS="-D nb_execution_mode=cache" runs only the pages whose code has changed.
docs: $(VENV)/.docs
	$(IN_VENV) python -m sphinx --fail-on-warning --fresh-env --quiet --jobs 2 \
		--conf-dir docs --doctree-dir build/doctrees $(ARGS) . build/site

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/imports.py

# Executes every notebook and stores its outputs, without the timestamps that `jupyter execute` adds.
STORE := import sys, nbclient, nbformat; path = sys.argv[1]; \
	nbformat.write(nbclient.execute(nbformat.read(path, 4), record_timing=False), path)
notebooks: $(VENV)/.docs
	for path in notebooks/*.ipynb; do $(IN_VENV) TQDM_DISABLE=1 python -c '$(STORE)' $$path || exit; done

# The README's picture.
picture: $(VENV)/.docs
	$(BIN)/umbrella-jax test examples/seedlings.csv --group "Dose (mg/L)" --value "Root length (mm)" \
		--locate-peak --control 0 --effective-dose --log-dose --plot docs/roots.svg --plot-size 5x3.4

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks $(ARGS)

# Counts what the kernels would do on a GPU, and fails beyond their bounds. It needs XLA's GPU compiler but no
# device. That stays out of the main environment, where JAX would then look for a GPU.
gpu: .venv-gpu/.compiler
	JAX_PLATFORMS=cpu .venv-gpu/bin/python -m benchmarks gpu

.venv-gpu/.compiler: pyproject.toml
	$(MAKE) VENV=.venv-gpu .venv-gpu/.core
	version=$$(.venv-gpu/bin/python -c "import jaxlib; print(jaxlib.__version__)") && \
		.venv-gpu/bin/$(INSTALL) jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m $(INSTALL) --editable .
	touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.dev $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m $(INSTALL) --editable ".[$*]"
	touch $@
