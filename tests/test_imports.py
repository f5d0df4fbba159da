"""Imports run one way, and the usual run loads little."""

import ast
import subprocess
import sys
from pathlib import Path

import rebal
from tests.books import book, market, row

# Each may import only those before it.
ORDER = (
    *("version", "tolerances", "stages", "arrays", "findings", "problem", "solve", "tables", "book", "tax"),
    *("portfolio", "measures", "resolve", "audit"),
    *("formulate", "outcome", "engine", "report", "api", "batch", "cli", "__init__", "__main__"),
)
ONLY_BY = {"solve": {"engine"}, "formulate": {"engine"}, "tables": {"book", "report", "batch"}}
BARRED = {("tables", "problem"), ("book", "problem"), ("report", "engine"), ("report", "problem")}


def imports():
    root = Path(rebal.__file__).parent
    for path in root.rglob("*.py"):
        room = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path, room, (prefix + one.name).split(".")) for one in node.names)


def test_imports_run_one_way():
    wrong = [
        (path.name, room, name[1])
        for path, room, name in imports()
        if name[0] == "rebal" and name[1:] and name[1] != room
        if ORDER.index(name[1]) > ORDER.index(room)
        or room not in ONLY_BY.get(name[1], ORDER)
        or (room, name[1]) in BARRED
    ]
    assert wrong == []


def test_the_product_imports_no_development_dependency():
    assert {name[0] for _, _, name in imports()} & {"cvxpy", "openpyxl", "pytest"} == set()


def test_the_usual_run_loads_no_general_solver(tmp_path):
    rows = [row("cap", "position", upper=8), row("turnover", measure="turnover", upper=10)]
    folder = book(tmp_path, rows, {"buy_cost": 0.001}, **market(200).tables())
    heavy = "{'clarabel', 'highspy', 'scipy'} & {*sys.modules}"
    script = f"import sys, rebal; print(rebal.rebalance(sys.argv[1]).status, *{heavy})"
    assert subprocess.check_output([sys.executable, "-c", script, folder], text=True).split() == ["optimal"]
