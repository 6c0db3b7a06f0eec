PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

# The problems are small: more BLAS threads only get in each other's way.
export OMP_NUM_THREADS ?= 1

.PHONY: book test jax lab lint refresh bench requirements

book: $(READY)
	$(BIN)/jupyter-book build . --all -nW --keep-going

test: $(READY)
	$(BIN)/python -m pytest -n 2

# JAX is large, and only the tests of the manual's example need it. Without it they are skipped.
jax: $(READY)
	$(BIN)/python -m pip install -q -c requirements.txt jax==0.10.2

lab: $(READY)
	$(BIN)/jupyter-lab chapters/index.ipynb

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

refresh: $(READY)
	$(BIN)/python tests/refresh.py $(CHAPTERS)

bench: $(READY)
	$(BIN)/python -m pip install -q -c requirements.txt -e ".[bench]"
	cd tests && ../$(BIN)/python -m benchmarks.run $(abspath $(DATA))
	cd tests && ../$(BIN)/python -m benchmarks.report

requirements: $(READY)
	$(BIN)/python -m pip install -q uv
	$(BIN)/uv pip compile -q pyproject.toml --group workshop --universal --python-version 3.11 \
		--no-header --no-annotate -o requirements.txt

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -r requirements.txt -e .
	touch $@
