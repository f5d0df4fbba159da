import re
import runpy
import shutil
import subprocess

import pytest

from tests.cli.running import SAMPLES, lines, orders, rebal, sample, summary

# The table in the samples' README says how each ends.
LISTED = re.findall(r"^\| `(\w+)` .* (\d) \|$", (SAMPLES / "README.md").read_text(encoding="utf-8"), re.MULTILINE)
EXITS = {name: int(code) for name, code in LISTED}
NAMES = sorted(path.name for path in SAMPLES.glob("[a-z]*") if path.is_dir())


@pytest.mark.parametrize("name", [name for name in NAMES if name != "overnight"])
def test_each_sample_runs_and_so_does_its_report(name, tmp_path):
    book = sample(name, tmp_path)
    rebal("run", book, "--strict", code=EXITS[name])
    rebal(
        "run", book / "results/rebalance.xlsx", "--out", tmp_path / "again", "--strict", "--no-xlsx", code=EXITS[name]
    )
    if name == "conflict":
        assert set(summary(tmp_path / "again")["conflict"]) == {"founder", "software", "technology"}
    else:
        assert orders(tmp_path / "again") == orders(book / "results") != []


def test_the_overnight_sample(tmp_path):
    out = tmp_path / "out"
    rebal("batch", SAMPLES / "overnight", "--out", out, "--workers", 1, "--no-xlsx", code=EXITS["overnight"])
    assert orders(out / "in_line") == []
    assert orders(out / "drifted") != []
    assert summary(out / "no_energy")["status"] == "relaxed"
    assert not any(
        float(line["weight_after"]) for line in lines(out / "no_energy/positions.csv") if line["symbol"][:3] == "ENE"
    )


def test_the_generated_tables_are_current(tmp_path):
    runpy.run_path(str(SAMPLES / "generate.py"))["main"](tmp_path)
    made = [path.relative_to(tmp_path) for path in tmp_path.rglob("*.csv")]
    assert made
    assert [path for path in made if (tmp_path / path).read_text() != (SAMPLES / path).read_text()] == []


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice (soffice) is not installed")
def test_a_report_saved_by_libreoffice_gives_the_same_trades(tmp_path):
    book = sample("multi_asset", tmp_path)
    rebal("run", book)
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    save = ["--headless", "--convert-to", "xlsx:Calc MS Excel 2007 XML", "--outdir", book / "saved"]
    subprocess.run(
        ["soffice", profile, *save, book / "results/rebalance.xlsx"], check=True, capture_output=True, timeout=180
    )
    rebal("run", book / "saved/rebalance.xlsx", "--out", tmp_path / "again", "--strict")
    assert orders(tmp_path / "again") == orders(book / "results") != []
    rebal("check", book, "--trades", book / "saved/rebalance.xlsx")
