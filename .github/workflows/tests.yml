name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      OMP_NUM_THREADS: "1"
      OPENBLAS_NUM_THREADS: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
        with:
          python-version: "3.11"
      - name: Install LibreOffice, which recalculates edited reports in the tests
        if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install --yes --no-install-recommends libreoffice-calc
      - name: Run a sample
        run: uv run rebal run sample_books/multi_asset
      - name: Run a batch on worker processes
        run: uv run rebal batch sample_books/overnight --workers 2
      - name: Run the tests
        run: uv run pytest -q -n auto
        env:
          PYTHONUTF8: "1" # for the files that the tests themselves write; the steps above run rebal without it
