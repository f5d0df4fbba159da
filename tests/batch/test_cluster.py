"""A real Dask scheduler and two workers on loopback. The workers may touch neither the books nor the results."""

import json
import socket
import subprocess
import sys

import psutil
import pytest

from tests.batch.night import alive, eventually

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the faults are brought about with POSIX calls")

_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def start_scheduler(night):
    file = night.faults / "scheduler.json"
    process = night.spawn("dask", "scheduler", *_LOOPBACK, "--port", "0", "--scheduler-file", file, **_QUIET)
    eventually(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    return process, json.loads(file.read_text())["address"]


def start_worker(night, address):
    options = ("--nthreads", "1", "--no-nanny", "--local-directory", night.faults)
    return night.spawn("dask", "worker", address, *_LOOPBACK, *options, **_QUIET)


def test_a_cluster_outlives_a_dead_worker_and_a_hung_solve_and_a_lost_scheduler_is_reported(night):
    for index in range(4):
        night.book(f"n{index}", 100 + 20 * index)
    night.accounts("firm", {"x": 100, "y": 300})
    night.run()
    expected = (night.out / "blotter.csv").read_bytes()
    night.book("z_hung")
    night.order("z_hung", "hang")
    night.order("n1", "wait")

    scheduler, address = start_scheduler(night)
    workers = {start_worker(night, address).pid for _ in range(2)}
    with distributed.Client(address) as client:
        client.wait_for_workers(2, timeout=120)
        command = night.start("--scheduler", address, "--timeout", 4, "--redo")
        [victim] = eventually(lambda: night.solves("n1"))
        assert victim.parent in workers
        psutil.Process(victim.parent).kill()
        eventually(lambda: not alive(victim.process))
        (night.faults / "n1").unlink()

        assert command.wait() == 1, command.stdout.read()
        assert [name for name, status in night.statuses().items() if status == "failed"] == ["z_hung"]
        assert "No answer after 4 seconds" in night.lines()["z_hung"]["reason"]
        assert (night.out / "blotter.csv").read_bytes() == expected
        assert (night.out / "n1" / "rebalance.xlsx").exists()
        assert {solve.parent for solve in night.solves("n1")} == workers
        assert not any(alive(solve.process) for solve in night.solves())

    tries = len(night.solves("z_hung"))
    command = night.start("--scheduler", address)
    eventually(lambda: len(night.solves("z_hung")) > tries)
    scheduler.kill()
    assert command.wait() == 1
    assert f"The cluster at {address} cannot do the work" in command.stdout.read()
    assert not (night.out / "blotter.csv").exists()


def test_a_scheduler_that_is_not_there(night):
    import dask

    night.book("one")
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "100ms"}):
        unused.bind(("127.0.0.1", 0))
        result = night.run("--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert result.exit_code == 1
    assert "Cannot reach the scheduler" in result.stderr
