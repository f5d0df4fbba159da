"""A solver in compiled code is left behind at the deadline or at Ctrl-C, and is asked to stop."""

import _thread
import time
from threading import Event

import pytest

from rebal.solve.backends.interruption import in_thread


def test_the_answer_and_the_error_come_back():
    assert in_thread(lambda: 7, Event().set) == 7
    with pytest.raises(ZeroDivisionError):
        in_thread(lambda: 1 / 0, Event().set)


def test_a_solver_that_overruns_is_stopped():
    stopped = Event()
    assert in_thread(lambda: stopped.wait(60), stopped.set, time.monotonic()) is None
    assert stopped.is_set()


def test_ctrl_c_stops_the_solver():
    stopped = Event()

    def solve():
        _thread.interrupt_main()
        stopped.wait(60)

    with pytest.raises(KeyboardInterrupt):
        in_thread(solve, stopped.set)
    assert stopped.is_set()
