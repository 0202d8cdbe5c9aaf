# None of these jobs has been run on GitHub. .ci/run runs the Linux targets; nothing has ever run
# on Windows or macOS.
name: Check

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest  # has Chrome and Java
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        targets: ["lint book test", "test-slow", "test-release test-spark", "test-elsewhere", "test-floors"]
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0  # the tests take the releases from the history
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: sudo apt-get update && sudo apt-get install -y pandoc  # for the slides
      - run: make ${{ matrix.targets }}

  # What make test-fast does, spelt out because the Makefile needs a Unix shell and layout.
  fast:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        include:
          - {os: ubuntu-latest, python: "3.13"}
          - {os: windows-latest, python: "3.11"}
          - {os: macos-latest, python: "3.11"}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      - run: python -m pip install -c constraints.txt -e ".[notebooks,test-fast]"
      - run: >-
          python -m pytest -n 2
          tests/analysis tests/assignment tests/inference tests/ingest tests/methods tests/model
          -m "not spark and not slow"
