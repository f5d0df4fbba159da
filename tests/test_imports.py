"""Imports run one way, no name is used twice, and the usual run loads little."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

import pytest

import rebal
from tests.books import book, market, row

ROOT = Path(rebal.__file__).parent
# Within a folder, each of these may import only those before it. Whatever is not listed must still form no cycle.
ORDERS = {
    "": (
        *("version", "tolerances", "stages", "shell", "portability", "arrays", "findings", "summary_schema"),
        *("live_model", "problem", "solve", "tables"),
        *("book", "tax", "portfolio", "measures", "resolve", "audit", "formulate", "lazy_tables", "outcome"),
        *("engine", "report", "api", "batch", "backtesting", "__init__", "cli", "__main__"),
    ),
    "book": (
        "settings",
        "quotes",
        "model",
        "schema",
        "locate",
        "securities",
        "statements",
        "readers",
        "money",
        "load",
        "write",
    ),
    "engine": ("optimize", "diagnose", "audited_result", "standalone_comparison", "results", "commands"),
    "solve": ("backends", "convex", "nonconvex", "lexicographic", "rounding", "external_lots", "pipeline"),
    "solve.convex": ("presolve", "dual_newton", "solver_choice", "postsolve", "prepared"),
    "solve.nonconvex": ("disjunctive", "smooth", "fee_fixed_point", "route"),
    "tax": ("accounting", "formulation"),
}
ONLY_BY = {"solve": {"engine"}, "formulate": {"engine"}, "tables": {"book", "report", "batch", "backtesting"}}
BARRED = {("tables", "problem"), ("book", "problem"), ("report", "engine"), ("report", "problem")}


@cache
def modules():
    """The syntax tree of each module, by its path within the package."""
    return {
        path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
        for path in ROOT.rglob("*.py")
    }


def imports():
    """Every import, those inside functions too: the importing module, and the dotted name in parts."""
    for module, tree in modules().items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((module, tuple((prefix + one.name).split("."))) for one in node.names)


@cache
def folders():
    """For each folder, which of its entries import which."""
    graphs = defaultdict(lambda: defaultdict(set))
    for module, (package, *name) in imports():
        guesses = (name, [*name, "__init__"], name[:-1], [*name[:-1], "__init__"])
        target = next((tuple(one) for one in guesses if package == "rebal" and tuple(one) in modules()), module)
        if target != module:
            depth = next(i for i, (ours, theirs) in enumerate(zip(module, target, strict=False)) if ours != theirs)
            graphs[".".join(module[:depth])][module[depth]].add(target[depth])
    return graphs


@pytest.mark.parametrize("folder", ORDERS)
def test_imports_run_one_way(folder):
    order, graph = ORDERS[folder], folders()[folder]
    wrong = [(one, other) for i, one in enumerate(order) for other in order[i:] if other in graph.get(one, ())]
    assert graph
    assert wrong == []


def test_no_folder_has_an_import_cycle():
    for graph in folders().values():
        graphlib.TopologicalSorter(graph).prepare()


def test_every_package_has_its_place_and_knows_only_what_it_may():
    assert {module[0] for module in modules()} == set(ORDERS[""])
    edges = {(one, other) for one, others in folders()[""].items() for other in others}
    assert {(one, other) for one, other in edges if one not in ONLY_BY.get(other, [one])} == set()
    assert edges & BARRED == set()


def test_no_file_name_or_type_name_is_used_twice():
    files = Counter(module[-1] for module in modules() if module[-1] != "__init__")
    types = Counter(node.name for tree in modules().values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in (files + types).items() if count > 1 and not name.startswith("_")] == []


def test_every_tolerance_has_a_name():
    bare = {
        ("/".join(module), node.lineno)
        for module, tree in modules().items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef | ast.Lambda)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and isinstance(node.value, float) and 0 < node.value < 1e-3
    }
    assert bare == set()


def test_the_product_imports_no_development_dependency():
    assert {name[0] for _, name in imports()} & {
        "hypothesis",
        "pytest",
        "pyscipopt",
        "skfolio",
        "cvxportfolio",
    } == set()


def test_the_usual_run_loads_no_general_solver(tmp_path):
    rows = [row("cap", "position", upper=8), row("turnover", measure="turnover", upper=10)]
    folder = book(tmp_path, rows, {"buy_cost": 0.001}, **market(200).tables())
    heavy = "{'clarabel', 'cvxpy', 'highspy', 'openpyxl', 'scipy'} & {*sys.modules}"
    script = f"import sys, rebal; print(rebal.rebalance(sys.argv[1]).status, *{heavy})"
    assert subprocess.check_output([sys.executable, "-c", script, folder], text=True).split() == ["optimal"]
