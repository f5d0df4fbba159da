"""A result's tables are worked out when they are first read, and then behave as a dict of DataFrames does."""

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
