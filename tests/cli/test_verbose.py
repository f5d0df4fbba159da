import logging
import re

import rebal as package
from tests.cli.running import SAMPLES, rebal

BOOK = SAMPLES / "model_portfolio"


def stages(output):
    return re.findall(r"^ *\d+ ms  ([^:\n]+)", output, re.MULTILINE)


def test_each_stage_is_shown_only_when_asked_for(tmp_path):
    shown = stages(rebal("run", BOOK, "--out", tmp_path, "-v"))
    assert [name for name in shown if ">" not in name] == ["read", "resolve", "optimize", "tables", "write"]
    assert any(name.startswith("optimize > ") for name in shown)
    assert stages(rebal("run", BOOK, "--out", tmp_path)) == []


def test_a_program_gets_the_stages_as_log_records(caplog):
    with caplog.at_level(logging.INFO, "rebal"):
        result = package.rebalance(BOOK)
    (optimize,) = [record for record in caplog.records if record.stage == ("optimize",)]
    inner = [record.seconds for record in caplog.records if record.stage[:-1] == ("optimize",)]
    assert optimize.gain == f"{result.status} by the audit"
    assert 0 < sum(inner) <= optimize.seconds
