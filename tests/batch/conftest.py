import pickle
from concurrent.futures import Future

import pytest

from rebal.batch import dispatch, work
from tests.batch.night import Night


class InlinePool:
    """The workers' own code without the second it takes to start one. Jobs go to two of them in turn."""

    size = 1

    def __init__(self, setup, workers):
        self._workers = [work.Work(*pickle.loads(setup)[1:]) for _ in range(2)]

    def submit(self, job):
        self._workers.reverse()
        future = Future()
        future.set_result(self._workers[0].do(pickle.loads(pickle.dumps(job)), lambda seconds: None))
        return future

    def close(self):
        pass


@pytest.fixture
def night(tmp_path, monkeypatch):
    """`night.run` works in this process; `night.start` gives the real thing."""
    night, solve = Night(tmp_path), work.run

    def run(book, **options):
        night.solved.append(book.accounts[0].name or book.path.stem)
        return solve(book, **options)

    monkeypatch.setattr(dispatch, "LocalPool", InlinePool)
    monkeypatch.setattr(work, "run", run)
    yield night
    night.end()
