"""Loaded by every Python process that has this folder on its path. In a worker, it brings about the faults ordered.

The folder in the variable FAULTS holds a file per account that is to go wrong, and a log of the solves begun.
"""

import ctypes
import os
import sys
import time
from pathlib import Path


def _misbehave(order):
    kind = order.read_text() if order.exists() else ""
    if kind == "die once":
        order.unlink()
    if kind.startswith("die"):
        os._exit(70)
    if kind == "hang":
        ctypes.PyDLL(None).sleep(600)  # keeps the interpreter's lock, as compiled code may
    if kind == "print":
        os.write(1, b"a solver's chatter\n")
    while kind == "wait" and order.exists():
        time.sleep(0.02)


def _hide(folder):
    """As on another machine, where neither the books nor the results exist."""

    def refuse(path):
        if isinstance(path, str | os.PathLike) and os.fspath(path).startswith(folder):
            raise AssertionError(f"a worker touched {path}")

    def guarded(function):
        return lambda path, *rest, **named: refuse(path) or function(path, *rest, **named)

    sys.addaudithook(lambda event, details: event in ("open", "os.listdir", "os.scandir") and refuse(details[0]))
    os.stat, os.lstat = guarded(os.stat), guarded(os.lstat)


def _install(orders):
    from threadpoolctl import threadpool_info

    import rebal.engine.commands.run as engine

    solve = engine.run

    def run(book, **options):
        name = book.accounts[0].name or book.path.stem
        threads = max(library["num_threads"] for library in threadpool_info())
        with (orders / "log").open("a") as log:
            print(name, os.getpid(), os.getppid(), threads, file=log)
        _misbehave(orders / name)
        return solve(book, **options)

    engine.run = run
    _hide(str(orders.with_name("night")))


if "rebal.batch.worker" in sys.orig_argv:
    _install(Path(os.environ["FAULTS"]))
