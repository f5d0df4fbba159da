"""A worker process: pickled jobs come in on standard input, and replies go out on standard output."""

from __future__ import annotations

import ctypes
import faulthandler
import gc
import os
import pickle
import signal
import sys
import threading
import time

from rebal.batch.pipes import receive, send

_STARTING = 300.0  # seconds for reading a book, and for all else that `time_limit` does not cover
_GRACE = 5.0
_SECONDS_PER_CHECK = 0.2
_PR_SET_PDEATHSIG = 1


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the coordinator's to answer
    if sys.platform == "linux":  # die with the parent, even inside a solver
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    elif sys.platform != "win32":  # there, a worker that has lost its parent ends with its job
        threading.Thread(target=end_with_parent, args=(os.getppid(),), daemon=True).start()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must stay out of the replies
    # No thread may wait on this pipe while a job runs. On Windows, loading the BLAS of NumPy or SciPy looks at standard
    # input, and blocks for as long as a read of it is pending (numpy issue 24290).
    jobs = sys.stdin.buffer
    gc.set_threshold(200_000)

    from rebal.batch.work import Work

    timeout, options, common = pickle.loads(receive(jobs))
    work = Work(options, common)
    gc.freeze()

    def allow(seconds: float) -> None:
        send(replies, pickle.dumps(float(seconds)))
        # The parent ends a job that overruns. Should the parent be gone, this watchdog does: it is the one thread
        # that runs while a solver holds the interpreter's lock.
        faulthandler.dump_traceback_later(seconds + _GRACE, exit=True)

    def solving(time_limit: float) -> None:
        if timeout is None:
            allow(_STARTING + 3 * time_limit)

    send(replies, b"")
    while True:
        job = receive(jobs)
        allow(timeout or _STARTING)
        reply = work.do(pickle.loads(job), solving)
        faulthandler.cancel_dump_traceback_later()
        send(replies, pickle.dumps(reply))


def end_with_parent(parent: int) -> None:
    """An orphan gets another parent."""
    while os.getppid() == parent:
        time.sleep(_SECONDS_PER_CHECK)
    os._exit(0)


if __name__ == "__main__":
    try:
        main()
    except (EOFError, OSError):  # the parent has gone, however it died; Windows calls a broken pipe EINVAL
        os._exit(0)
