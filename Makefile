PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
KERNEL_TESTS := routes groups sums dictionary shortcuts large_support monomials more_losses blas

.PHONY: serve test lint kernels bounds-check bench bench-quick chaos fuzz install-check image-check reference constraints

serve: .venv/.installed
	exec $(BIN)/ssnfit serve

test: lint kernels
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/.installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Compiled once here, not by every test process. Under PYTHONDONTWRITEBYTECODE that goes for Python too.
kernels: .venv/.installed-test
	$(BIN)/python -m compileall -q app worker solver ssnfit benchmarks
	$(BIN)/python -c "import solver; solver.warm_up()"

# Kernels do not check their indices, so some tests run again on kernels that do.
bounds-check: export NUMBA_BOUNDSCHECK = 1
bounds-check: .venv/.installed-test
	$(BIN)/python -c "import solver; solver.warm_up()"
	$(BIN)/pytest -q $(addprefix tests/solver/test_,$(addsuffix .py,$(KERNEL_TESTS)))

bench: .venv/.installed-bench .venv-adelie/.installed
	$(BIN)/python -m benchmarks.speed --docs

bench-quick: .venv/.installed-bench .venv-adelie/.installed
	$(BIN)/python -m benchmarks.speed --quick

chaos: .venv/.installed-test
	$(BIN)/python -m benchmarks.chaos

fuzz: .venv/.installed-test
	$(BIN)/python -m tests.solver.fuzz 10000

install-check: .venv/.installed-test
	$(BIN)/python -m tests.serve.install_check

# Needs root, and Debian's buildah and mmdebstrap.
image-check: .venv/.installed-test
	$(BIN)/python -m tests.serve.image_check

reference: .venv/.installed-test
	$(BIN)/python -m tests.reference_page

# Keeps the pins that still fit pyproject.toml. Needs uv.
constraints:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate --no-emit-package ssnfit --output-file constraints.txt pyproject.toml

$(BIN)/pip:
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'ssnfit needs Python 3.11 or later')"
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

.venv/.installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[$*]"
	touch $@ .venv/.installed

# adelie needs NumPy 1, so it has an environment of its own.
.venv-adelie/.installed:
	$(PYTHON) -m venv .venv-adelie
	.venv-adelie/bin/pip install --quiet adelie==1.1.52
	touch $@
