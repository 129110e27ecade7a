PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test lint install edge bento check-edge check-images

demo: $(INSTALLED)
	$(BIN)/python train.py model=psd3d dataset=rehab4

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

edge: $(INSTALLED)
	$(BIN)/python -m build --no-isolation --wheel --outdir dist hardware

bento: $(INSTALLED)
	$(BIN)/python -m build --no-isolation --wheel --outdir serving/wheels hardware
	BENTOML_DO_NOT_TRACK=True $(BIN)/bentoml build serving

check-edge: $(INSTALLED)
	$(BIN)/python hardware/check.py

check-images: $(INSTALLED)
	$(BIN)/python docker/check.py

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[dev,moabb]'
	touch $@
