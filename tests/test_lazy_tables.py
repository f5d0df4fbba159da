"""A result's tables are worked out when they are first read, and then behave as a dict of DataFrames does."""

import copy
import pickle

import pandas as pd

from rebal.engine.results import assemble
from tests.books import market, run


def test_a_table_that_nobody_reads_is_never_worked_out(tmp_path, monkeypatch):
    calls, add_risk = [], assemble.add_risk
    monkeypatch.setattr(assemble, "add_risk", lambda *args: calls.append(add_risk(*args)))
    result = run(tmp_path / "book", **market().tables())
    result.write(tmp_path / "out", xlsx=False)
    assert not calls
    assert result.table("risk") is result.tables["risk"]
    assert len(calls) == 1 and len(result.table("risk"))


def test_a_table_that_the_run_lacks_is_not_listed(tmp_path):
    result = run(tmp_path, holdings="symbol,weight\nA,0.4\nB,0.6\n")
    assert "risk" not in result.tables and "risk" not in list(result.tables) and result.tables.get("risk") is None
    assert len(result.tables) == len(dict(result.tables))


def test_an_edited_table_is_the_one_that_is_written_or_pickled(tmp_path):
    result = run(tmp_path / "book", **market().tables())
    result.positions["mine"] = 1
    result.write(tmp_path / "out", xlsx=False)
    assert "mine" in pd.read_csv(tmp_path / "out" / "positions.csv")
    copied = pickle.loads(pickle.dumps(result))
    assert list(copied.tables) == list(result.tables) and "mine" in copied.positions


def test_the_tables_are_a_dict_to_a_program_that_expects_one(tmp_path):
    tables = run(tmp_path, **market().tables()).tables
    names = list(tables)
    assert isinstance(tables, dict) and tables == dict(tables) and tables != {}
    for same in (tables.copy(), {**tables}, tables | {}, {} | tables, copy.copy(tables), copy.deepcopy(tables)):
        assert list(same) == names
    tables["mine"] = tables.pop("trades")
    assert list(tables) == [*(name for name in names if name != "trades"), "mine"]


def test_a_lack_of_risk_data_is_told_though_the_table_of_risk_is_not_read(tmp_path):
    tables = market().tables()
    tables["exposures"] = tables["exposures"].iloc[1:]
    assert any(
        "No risk data" in one for one in run(tmp_path, [], {"objective": "closest"}, **tables).summary["warnings"]
    )
