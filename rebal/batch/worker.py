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
from queue import SimpleQueue
from typing import IO

from rebal.batch.pipes import receive, send

_STARTING = 300.0  # seconds for reading a book, and for all else that `time_limit` does not cover
_GRACE = 5.0
_PR_SET_PDEATHSIG = 1


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the coordinator's to answer
    if sys.platform == "linux":  # die with the parent, even inside a solver
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must stay out of the replies
    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(os.fdopen(os.dup(0), "rb"), inbox), daemon=True).start()
    gc.set_threshold(200_000)

    from rebal.batch.work import Work

    timeout, options, common = pickle.loads(inbox.get())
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
        job = inbox.get()
        allow(timeout or _STARTING)
        reply = work.do(pickle.loads(job), solving)
        faulthandler.cancel_dump_traceback_later()
        send(replies, pickle.dumps(reply))


def _listen(pipe: IO[bytes], inbox: SimpleQueue[bytes]) -> None:
    """Pass messages on. The pipe ends when the parent does, however that died, and this process ends with it."""
    try:
        while True:
            inbox.put(receive(pipe))
    finally:
        os._exit(0)


if __name__ == "__main__":
    try:
        main()
    except BrokenPipeError:
        os._exit(0)
