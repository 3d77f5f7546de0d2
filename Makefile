# Every target builds the environment it needs in .venv.
#   PYTHON=/path/to/python   the interpreter to build it with (default: the first found that is 3.11 or newer)
#   BYM2_CHOLMOD=0           do not try to install SuiteSparse and scikit-sparse
#   ARGS="..."               more arguments for the app, pytest or the benchmark

BIN := .venv/bin

.PHONY: run test lint bench wheels app-environment dev-environment
.NOTPARALLEL:

run: app-environment
	@$(BIN)/bym2 $(ARGS)

# A file's tests stay on one worker, so that they share its server and its fits.
test: dev-environment
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: dev-environment
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: dev-environment
	$(BIN)/python -m benchmarks.speed $(ARGS)

wheels: dev-environment
	$(BIN)/python tools/check_wheels.py

app-environment: .venv/app.stamp
	@sh tools/install_cholmod.sh

dev-environment: .venv/dev.stamp
	@sh tools/install_cholmod.sh

.venv/app.stamp: pyproject.toml | $(BIN)/pip
	@echo "Installing bym2 and its dependencies in .venv. The first time takes a few minutes."
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary --editable .
	@touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/pip
	@echo "Installing bym2 and the development tools in .venv. The first time takes a few minutes."
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary --editable ".[dev]"
	@touch $@ .venv/app.stamp

$(BIN)/pip:
	@sh tools/create_venv.sh
