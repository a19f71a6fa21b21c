PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-all test-slow test-wheel test-windows lint bench schema pretrained

demo: .venv/installed
	$(BIN)/kinelake demo

install: .venv/installed .typecheck

test: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: .venv/installed
	$(BIN)/pytest -n 2 --dist loadfile -m slow

test-all: test test-slow

test-wheel: .venv/installed
	PYTHON=$(BIN)/python tests/wheel.sh

test-windows: .venv/installed
	PYTHON=$(BIN)/python tests/windows/run.sh

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed
	$(BIN)/python -m benchmarks

pretrained: .venv/installed
	$(BIN)/python -m recipes.pretrained

schema: .venv/installed
	$(BIN)/python -m tests.docs.schema_page

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

# Neither mypy nor an editor can follow the editable install, so they get the package as a folder of links.
.typecheck: $(wildcard src/kinelake/*)
	rm -rf $@ && mkdir -p $@/kinelake
	ln -s $(addprefix ../../,$(filter-out %__pycache__,$^) lake models pipelines dashboards) $@/kinelake/
