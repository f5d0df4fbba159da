"""The real command with real workers, and what can befall them."""

import contextlib
import os
import signal
import sys

import pytest

from tests.batch.night import alive, eventually

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the faults are brought about with POSIX calls")


def test_a_hung_or_dying_worker_costs_only_its_account(night, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    for name, fault in {"fatal": "die", "unlucky": "die once", "noisy": "print"}.items():
        night.book(name)
        night.order(name, fault)
    night.accounts("firm", {"hung": 100, "x": 100, "y": 100})
    night.order("hung", "hang")

    command = night.start("--no-xlsx", "--workers", 2, "--timeout", 4)
    assert command.wait() == 1, command.stdout.read()

    lines = night.lines()
    assert [name for name, line in lines.items() if line["status"] == "failed"] == ["fatal", "firm/hung"]
    assert "died twice" in lines["fatal"]["reason"]
    assert "No answer after 4 seconds" in lines["firm/hung"]["reason"]
    assert night.traded() == {"unlucky", "noisy", "firm/x", "firm/y"}
    assert len(night.solves("hung")) == 1
    assert {solve.threads for solve in night.solves()} == {1}
    assert not any(alive(solve.process) for solve in night.solves())


@pytest.mark.parametrize("how", ["SIGKILL", "SIGTERM"])
def test_a_stopped_run_leaves_no_worker_no_lock_and_no_old_blotter(night, how):
    night.book("a")
    night.run("--no-xlsx")
    night.book("b")
    night.book("c")
    night.order("c", "hang" if sys.platform == "linux" else "wait")
    command = night.start("--no-xlsx", "--workers", 1)
    [stuck] = eventually(lambda: night.solves("c"))
    eventually((night.out / "b").exists)

    second = night.run("--no-xlsx")
    assert second.exit_code == 1
    assert "Another batch" in second.stderr

    command.send_signal(getattr(signal, how))
    assert command.wait() == (1 if how == "SIGTERM" else -signal.SIGKILL)
    eventually(lambda: not alive(stuck.process))
    assert "Traceback" not in command.stdout.read()
    assert not (night.out / "blotter.csv").exists()

    assert night.run("--no-xlsx").exit_code == 0
    assert night.solved == ["c"]
    assert night.traded() == {"a", "b", "c"}


def test_the_trades_do_not_depend_on_the_workers_and_a_terminal_gets_a_bar(night, monkeypatch):
    night.write("common", securities="symbol,price\nA,10.37\nB,19.91\n")
    for index in range(6):
        night.book(f"n{index}", 101 + 37 * index)
    night.accounts("firm", {f"m{index}": 53 + 29 * index for index in range(6)})
    night.run("--no-xlsx")
    expected = [(night.out / name).read_bytes() for name in ("blotter.csv", "batch.csv")]

    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    night.order("n0", "wait")  # the first in is the last out
    command = night.start("--no-xlsx", "--workers", 2, "--redo", stdout=terminal, stderr=terminal)
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as stream, contextlib.suppress(OSError):
        while chunk := stream.read(4096):
            shown += chunk
            if b"11/12" in shown:
                (night.faults / "n0").unlink(missing_ok=True)
    assert command.wait() == 0
    assert [(night.out / name).read_bytes() for name in ("blotter.csv", "batch.csv")] == expected
    assert b"[1/" not in shown
    assert b"12 accounts" in shown
