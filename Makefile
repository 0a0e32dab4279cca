# make run      set everything up if need be, then solve the boundary-layer example on all cores
# make test     set everything up if need be, then run the tests, serial and under mpiexec
# make lint     ruff on all code, mypy on the source
# make setup    only the set-up; it leaves the program at .venv/bin/pwg

BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
# Left to itself, Open MPI starts one rank for each physical core. RANKS=4 chooses.
MPIEXEC := mpiexec $(if $(RANKS),-n $(RANKS))
EXAMPLE := boundary_layer

# Containers often have no user but root.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1

.PHONY: run test lint setup
.NOTPARALLEL:

run: setup
	$(MPIEXEC) $(BIN)/pwg run pwg/examples/$(EXAMPLE).toml --set method.stabilizer=robust \
		--out $(EXAMPLE).out --force
	$(BIN)/pwg plot $(EXAMPLE).out

test: .venv/has-test
	@scripts/test.sh

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup: .venv/has-pwg

.venv/has-stack: scripts/build-stack.sh
	@python=$$(scripts/build-stack.sh --python) && \
		wheels=$$(PYTHON=$$python scripts/build-stack.sh) && \
		echo "[setup] Installing PETSc, petsc4py and h5py in .venv" && \
		"$$python" -m venv .venv && \
		$(PIP) install --quiet --no-deps --force-reinstall "$$wheels"/*.whl
	@touch $@

.venv/has-pwg: .venv/has-stack setup.cfg setup.py $(wildcard pwg/*/*.pyx pwg/*/*/*.pyx pwg/element/*.h)
	@echo "[setup] Compiling pwg and installing its Python dependencies"
	@$(PIP) install --quiet --editable .
	@$(BIN)/pwg doctor
	@touch $@

.venv/has-test .venv/has-lint .venv/has-benchmark: .venv/has-%: setup.cfg | setup
	@echo "[setup] Installing the $* tools"
	@$(PIP) install --quiet --editable '.[$*]'
	@touch $@
