"""A kill before each change to the disk in turn."""

import os
import shutil
import sys
import warnings
from itertools import count

import pytest

_CHANGES = ("os.rename", "os.remove", "os.rmdir", "os.mkdir")


def run_until_killed(night, step):
    """Whether a copy of this process, ended with no tidying at its `step`th change, got that far."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if not child:
        steps = count()

        def kill(event, details):
            writing = event in _CHANGES or (event == "open" and "w" in str(details[1]))
            if writing and next(steps) == step:
                os._exit(9)

        try:
            sys.addaudithook(kill)
            night.run("--no-xlsx")
        finally:
            os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_kill_at_any_moment_tears_nothing(night):
    night.book("one")
    night.run("--no-xlsx")
    old = shutil.copytree(night.out, night.out.with_name("old"))
    night.book("one", 200)
    night.run("--no-xlsx")
    new = night.out.rename(night.out.with_name("new"))

    for step in count():
        shutil.rmtree(night.out, ignore_errors=True)
        shutil.copytree(old, night.out)
        if not run_until_killed(night, step):
            break
        account = night.out / "one"
        assert not account.exists() or tables(account) in (tables(old / "one"), tables(new / "one"))
        if blotter := tables(night.out).get("blotter.csv"):
            assert (blotter, tables(account)) in [
                (tables(each)["blotter.csv"], tables(each / "one")) for each in (old, new)
            ]
        assert night.run("--no-xlsx").exit_code == 0
        assert (tables(night.out), tables(account)) == (tables(new), tables(new / "one"))
        assert sorted(os.listdir(night.out)) == sorted(os.listdir(new))
    assert step > 10
