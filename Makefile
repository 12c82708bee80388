PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
MAPPED := receivers hw experiments train cli configs
LINKS := build/links/ncma_torch
NATIVE := $(shell find ncma_torch/kernels -name '*.[ch]')
NEW_ENOUGH = $(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed")'

# Otherwise each process that a test starts would compile the whole package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: quick-tests slow-tests gpu-check gpu-proofs soak install-check uhd-check demo test lint links bench figures tutorials reference clean

demo: .venv/installed links
	$(BIN)/ncma demo --output results/demo --overwrite

# Side by side, since mypy keeps only one core busy.
test: .venv/installed-dev
	@$(MAKE) --no-print-directory --jobs 2 lint quick-tests

# Some tests run make themselves, which must not inherit those jobs.
quick-tests: .venv/installed-dev links
	MAKEFLAGS= $(BIN)/pytest --numprocesses 2 --dist loadgroup --quiet -m 'not slow'

slow-tests: .venv/installed-dev links
	$(BIN)/pytest --numprocesses 2 --dist loadgroup --quiet -m slow

lint: .venv/installed-dev links
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/links && ../../$(BIN)/mypy --config-file ../../pyproject.toml --package ncma_torch
	cd build/links && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache

# Type checkers and import-linter cannot follow setuptools' folder mapping, so they read a tree of
# links. The .pth file shows it to them from any folder.
links: .venv/torch
	@mkdir -p $(LINKS) && find -L $(LINKS) -maxdepth 1 -type l -exec rm {} +
	@for path in ncma_torch/* $(MAPPED); do \
		test -e $(LINKS)/$${path##*/} || ln -s ../../../$$path $(LINKS)/; done
	@echo "$(CURDIR)/$(dir $(LINKS))" > "$$($(BIN)/python -c \
		'import sysconfig; print(sysconfig.get_path("purelib"))')/ncma_torch_links.pth"

# The reference is read from the source, and never imported.
.PHONY: docs
docs: .venv/installed-docs links
	PATH="$(CURDIR)/$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build --strict

bench: .venv/installed-dev
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/chain.py
	$(BIN)/python benchmarks/cliffs.py
	$(BIN)/python benchmarks/ldpc.py
	$(BIN)/python benchmarks/accuracy.py

figures: .venv/installed
	$(BIN)/ncma simulate paper-sic paper-users paper-totals paper-bridging --output results

# The scripts write into the current folder; only their figures are kept.
tutorials: .venv/installed
	mkdir -p build/tutorials
	cd build/tutorials && for name in $(basename $(notdir $(wildcard examples/*.py))); do \
		../../$(BIN)/python ../../examples/$$name.py && cp $$name.png ../../docs/figures/ || exit 1; done

# What is too slow for make test: every Triton binary for every target, and every comparison with plain PyTorch.
gpu-proofs: .venv/installed-dev
	NCMA_TEST_ALL_BINARIES=1 $(BIN)/pytest --numprocesses 2 --quiet tests/kernels/test_triton_*.py

# Installs nothing, and uses PYTHON as it is. CHECK=--help lists the options.
gpu-check:
	@$(NEW_ENOUGH)
	@PYTHONPATH="$(CURDIR)/tests$${PYTHONPATH:+:$$PYTHONPATH}" $(PYTHON) -m support.gpu_check $(CHECK)

# Every cell of the reference tables at full length; make test takes a shorter look.
reference: .venv/installed-dev
	NCMA_FULL_REFERENCE=1 $(BIN)/pytest --numprocesses 2 --quiet -rP tests/experiments/test_reference.py

soak: .venv/installed-dev
	NCMA_SOAK=1 $(BIN)/pytest --numprocesses 2 --quiet -rP tests/test_reliability.py -k soak

install-check: .venv/installed-dev
	PYTHON=$(PYTHON) tests/check_install.sh

# Needs Debian's python3-uhd. It only imports the module, and never looks for a radio.
uhd-check:
	/usr/bin/python3 tests/support/check_uhd.py

# torch goes first and alone, so that nothing else picks its version.
.venv/torch: constraints.txt
	$(NEW_ENOUGH)
	$(PYTHON) -m venv .venv
	$(PIP) torch
	touch $@

.venv/installed: .venv/torch pyproject.toml setup.py $(NATIVE)
	$(PIP) --editable .
	touch $@

.venv/installed-dev: .venv/torch pyproject.toml setup.py $(NATIVE)
	$(PIP) --editable '.[dev]'
	touch $@ .venv/installed

# Only the extra's own packages, which spares a build of the kernels.
.venv/installed-docs: .venv/torch pyproject.toml
	$(BIN)/python -c 'import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
		print(*project["optional-dependencies"]["docs"], sep="\n")' > .venv/docs.txt
	$(PIP) --requirement .venv/docs.txt
	touch $@

clean:
	rm -rf .venv build dist *.egg-info ncma_torch/kernels/native/*.so
