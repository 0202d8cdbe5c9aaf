# Each target sets up what it needs in .venv. Pass options on with ARGS: make book ARGS=--quick
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The statistics and the reading of files. The workflow ci.yml has the same list, for Windows.
FAST := $(addprefix tests/,analysis assignment inference ingest methods model)
# Long re-randomisations say nothing more on another Python, so the fast tests leave them out.
FAST += -m "not spark and not slow"

# Without cached bytecode, each of hundreds of processes would compile the libraries again.
unexport PYTHONDONTWRITEBYTECODE

# These tests already fill the cores with processes. glibc keeps freed arrays for reuse.
PARALLEL := test test-slow test-fast test-floors test-release test-battery
$(PARALLEL): export OMP_NUM_THREADS = 1
$(PARALLEL): export MALLOC_TRIM_THRESHOLD_ = 268435456
$(PARALLEL): export MALLOC_MMAP_THRESHOLD_ = 33554432
test-slow test-release: export LOKY_MAX_CPU_COUNT = 1

.PHONY: book paper figure pdf lab lint bench
.PHONY: test test-slow test-fast test-floors test-python3.13
.PHONY: test-release test-battery test-spark test-elsewhere
.PRECIOUS: $(VENV)/.with-%
.NOTPARALLEL:

book: $(VENV)/.with-book
	$(BIN)/switchback-cuped book $(ARGS)

# The one target that uses the network for more than installing: it fetches the paper's own trips.
paper: $(VENV)/.with-book
	$(BIN)/switchback-cuped fetch yellow 2024-01 $(FETCH_ARGS)
	$(BIN)/switchback-cuped book $(ARGS)

# The README's picture is the front page's figure.
figure: book
	cp _build/html/$$(grep -o '_images/[0-9a-f]*.png' _build/html/notebooks/index.html | head -n 1) \
		book/_static/headline.png

pdf: $(VENV)/.with-book
	$(BIN)/switchback-cuped book --pdf $(ARGS)

# The setting makes a double click open a chapter as a notebook.
lab: $(VENV)/.with-book $(VENV)/.with-lab
	@mkdir -p $(VENV)/share/jupyter/lab/settings
	@echo '{"@jupyterlab/docmanager-extension:plugin": {"defaultViewers": {"python": "Jupytext Notebook"}}}' \
		> $(VENV)/share/jupyter/lab/settings/overrides.json
	$(BIN)/jupyter-lab notebooks $(ARGS)

# The pages that are tested are those of make book if they are up to date, and else a --quick build.
SOURCES := src notebooks book data _config.yml _toc.yml
CHANGED = $(shell find $(SOURCES) -type f ! -name '*.pyc' -newer _build/html/index.html 2>&1)
SITE ?= $(if $(CHANGED),,_build)
ORDINARY := not spark and not elsewhere and not release and not battery

test: KIND = not slow
test-slow: KIND = slow
test test-slow: $(VENV)/.with-book $(VENV)/.with-test
	$(if $(SITE),,$(BIN)/switchback-cuped book --quick --out _build/quick)
	SITE="$(or $(SITE),_build/quick)" $(BIN)/pytest -n 2 -m "$(ORDINARY) and $(KIND)" $(ARGS)

test-fast: $(VENV)/.with-notebooks $(VENV)/.with-test-fast
	$(BIN)/pytest -n 2 $(FAST) $(ARGS)

# The oldest versions that pyproject.toml allows. Only uv can choose them, so pip fetches it.
test-floors:
	$(PYTHON) -m venv --clear $(VENV)-floors
	command -v uv > /dev/null || $(VENV)-floors/bin/pip install -q --disable-pip-version-check uv
	PATH="$(VENV)-floors/bin:$$PATH" uv pip install -q -p $(VENV)-floors/bin/python \
		--resolution lowest-direct -e ".[notebooks,test-fast]"
	$(VENV)-floors/bin/pytest -n 2 $(FAST) $(ARGS)

# The variable lets pyenv, where it is in use, offer a version that is not the selected one.
test-python3.13:
	@if python=$$(PYENV_VERSION=3.13 python3.13 -c 'import sys; print(sys.executable)' 2> /dev/null); \
	then $(MAKE) --no-print-directory test-fast PYTHON="$$python" VENV=$(VENV)-3.13; \
	else echo "There is no python3.13, so the fast tests did not run on it."; fi

# The chapters, names, flags and formats of every release, against the present package.
test-release: $(VENV)/.with-book $(VENV)/.with-test
	$(BIN)/pytest -n 2 -m release $(ARGS)

# Every method in every kind of experiment. The target test-slow tries a sample of the kinds.
test-battery: $(VENV)/.with-notebooks $(VENV)/.with-test-fast
	$(BIN)/pytest -n 2 -m battery $(ARGS)

test-spark: $(VENV)/.with-book $(VENV)/.with-test $(VENV)/.with-spark
	$(BIN)/pytest -m spark $(ARGS)

# The wheel, an install from git, the downloads on Colab's kernel and a plain jupyter-book build.
test-elsewhere: $(VENV)/.with-book $(VENV)/.with-test
	$(BIN)/pytest -m elsewhere $(ARGS)

lint: $(VENV)/.with-book $(VENV)/.with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: $(VENV)/.with-book $(VENV)/.with-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

# uv, where there is one, installs the same pins much faster than pip.
$(VENV)/.with-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing the '$*' extra in $(VENV)."
	@{ command -v uv > /dev/null && uv pip install -q -p $(BIN)/python -c constraints.txt -e ".[$*]"; } \
		|| $(BIN)/python -m pip install -q --disable-pip-version-check -c constraints.txt -e ".[$*]"
	@touch $@
