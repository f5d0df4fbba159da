"""A folder of small books, and ways to run it and to read what came out."""

import csv
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil
from typer.testing import CliRunner

from rebal.cli import app

SECURITIES = "symbol,price\nA,10\nB,20\n"
MODEL = "symbol,weight\nA,0.5\nB,0.5\n"
ROWS = "Constraint,Aggregation,Type,lower_weight,upper_weight,Priority,Account\n"
IMPOSSIBLE = ROWS + "a,position,A,70,,,\nb,position,B,70,,,\n"
RELAXED = ROWS + "a,position,A,70,,,\nb,position,B,70,,low,\n"


class Solve(NamedTuple):
    name: str
    process: int
    parent: int
    threads: int


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def alive(process):
    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


class Night:
    """Every account holds only A, at 10, and the model is half A and half B, at 20."""

    def __init__(self, root):
        self.books, self.out, self.faults = root / "night" / "books", root / "night" / "out", root / "faults"
        self.faults.mkdir()
        self.solved = []  # the accounts that were solved in this process
        self._started = []
        self.write("common", securities=SECURITIES, benchmark=MODEL)

    def write(self, book, **tables):
        (self.books / book).mkdir(parents=True, exist_ok=True)
        for name, text in tables.items():
            (self.books / book / f"{name}.csv").write_text(text, encoding="utf-8")

    def book(self, name, shares=100, **tables):
        self.write(name, holdings=f"symbol,quantity\nA,{shares}\n", **tables)

    def accounts(self, name, shares, **tables):
        lines = "".join(f"{account},A,{count}\n" for account, count in shares.items())
        self.write(name, holdings=f"account,symbol,quantity\n{lines}", **tables)

    def run(self, *options):
        self.solved.clear()
        return CliRunner().invoke(app, self._arguments(options), catch_exceptions=False)

    def start(self, *options, **streams):
        """The command as a process of its own."""
        streams = streams or {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return self.spawn("rebal", *self._arguments(options), **streams)

    def spawn(self, module, *arguments, **streams):
        path = os.pathsep.join([str(Path(__file__).with_name("faults")), *sys.path])
        environment = {**os.environ, "PYTHONPATH": path, "FAULTS": str(self.faults)}
        process = subprocess.Popen([sys.executable, "-m", module, *arguments], env=environment, **streams)
        self._started.append(process)
        return process

    def end(self):
        for process in self._started:
            with process:
                process.kill()

    def order(self, account, fault):
        (self.faults / account).write_text(fault)

    def solves(self, name=None):
        """The solves begun in worker processes."""
        log = self.faults / "log"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [Solve(each, *map(int, rest)) for each, *rest in map(str.split, lines) if name in (None, each)]

    def lines(self):
        return {"/".join(filter(None, (line["book"], line["account"]))): line for line in table(self.out / "batch.csv")}

    def statuses(self):
        return {name: line["status"] for name, line in self.lines().items()}

    def blotter(self, kind, *columns):
        lines = table(self.out / "blotter.csv")
        return [tuple(line[column] for column in columns) for line in lines if line["kind"] == kind]

    def traded(self):
        return {"/".join(filter(None, names)) for names in self.blotter("trade", "book", "account")}

    def _arguments(self, options):
        return ["batch", str(self.books), "--out", str(self.out), *map(str, options)]
