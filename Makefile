BIN := .venv/bin
RUNNER := PYTHONPATH=tests $(BIN)/python -m support.runner
MPIEXEC ?= $(BIN)/mpiexec
QUICK := tests/measure/test_quantities.py tests/test_layout.py tests/expressions tests/mesh/test_geometry.py \
	tests/case/test_load.py tests/case/test_abilities.py tests/case/test_tables.py \
	tests/options/test_parsing.py tests/cluster/test_script.py tests/host/test_machine.py

export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# Open MPI refuses root (containers, CI), and more ranks than cores, unless told otherwise.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

.PHONY: install demo lint quick test long twins verify bench status docs site

# INDICES=64 builds PETSc with 64-bit indices, and STACK=conda or STACK=source picks a stack.
install: .venv/installed
	$(if $(INDICES)$(STACK),scripts/install.sh)

.venv/installed: pyproject.toml scripts/stack-pins.txt scripts/install.sh
	scripts/install.sh

demo: install
	$(BIN)/halocline run double-glazing --output results/demo --overwrite
	@echo "Open results/demo/report.html in a browser."

lint: install
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

# What needs no solve, and one small solve.
quick: lint
	$(BIN)/python -m pytest -q -n 2 -m "not mpi and not long" $(QUICK)

test: install
	scripts/system-packages.sh slurm freefem chromium || echo "The tests that need these will be skipped."
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -m "not mpi and not long"
	$(MPIEXEC) -n 2 $(BIN)/python -m pytest -q --with-mpi -m "not long" tests/parallel

# The tests marked `long`. Those that start a SLURM run alone.
long: install
	scripts/system-packages.sh slurm freefem chromium || echo "The tests that need these will be skipped."
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup -m "long and not mpi" --ignore tests/cluster
	$(BIN)/python -m pytest -q -m long tests/cluster
	$(MPIEXEC) -n 2 $(BIN)/python -m pytest -q --with-mpi -m long tests/parallel

# Pins the twins anew, after a change that should move them. ONLY="NAME ..." picks some.
twins: install
	PYTHONPATH=tests $(BIN)/python -m support.twins $(ONLY)

# Both skip what is current, unless AGAIN=1. ONLY="NAME ..." picks sections.
verify: install $(if $(ONLY),,long)
	$(RUNNER) verify $(if $(AGAIN),--again) $(ONLY)

bench: install
	$(RUNNER) bench $(if $(AGAIN),--again) $(ONLY)

# It needs nothing installed.
status:
	@PYTHONPATH=tests $(or $(wildcard $(BIN)/python),python3) -m support.records

docs: install
	$(BIN)/python -m halocline.case.reference > docs/case-reference.md
	$(BIN)/python -m halocline.measure.reference docs/output.md
	$(BIN)/python -m halocline.reference > docs/python-reference.md
	PYTHONPATH=tests $(BIN)/python -m support.headlines

site: install
	$(BIN)/python -m mkdocs build --strict --quiet
