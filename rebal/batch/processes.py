"""Worker processes that can be ended one at a time.

A solver stuck in compiled code stops only when its process is killed. The standard library's pools cannot kill one
worker and spare the rest, and `multiprocessing` may not start children inside a Dask worker; plain subprocesses do
both, and start alike on every system.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from rebal.batch.jobs import Job, Lost, Reply
from rebal.batch.pipes import receive, send
from rebal.batch.request import BatchError

# One thread each: the workers fill the cores already, and sums then come out the same on any machine's core count.
_THREAD_COUNTS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS"),
)
# glibc would hand each freed array back to the system, and pay for fresh pages at the next account.
_KEEP_MEMORY = {"MALLOC_TOP_PAD_": str(32 << 20), "MALLOC_MMAP_THRESHOLD_": str(32 << 20)}
_SECONDS_TO_ANSWER = 300.0  # for a process to start, or to take up a job


class _Process:
    def __init__(self) -> None:
        # -P and PYTHONPATH: the child imports what this process would, whatever lies in the working folder.
        environment = {**_KEEP_MEMORY, **os.environ, **dict.fromkeys(_THREAD_COUNTS, "1")}
        environment["PYTHONPATH"] = os.pathsep.join(sys.path)
        command = [sys.executable, "-P", "-m", "rebal.batch.worker"]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        assert self._child.stdin and self._child.stdout
        self._jobs, self._replies = self._child.stdin, self._child.stdout
        self.started = False
        self.overran: float | None = None  # the seconds after which it was killed

    def start(self, setup: bytes) -> None:
        self._exchange(setup, _SECONDS_TO_ANSWER)
        self.started = True

    def do(self, job: Job) -> Reply:
        message = pickle.loads(self._exchange(pickle.dumps(job), _SECONDS_TO_ANSWER))
        while isinstance(message, float):  # the seconds that the job may take from here
            message = pickle.loads(self._exchange(None, message))
        reply: Reply = message
        return reply

    def kill(self) -> None:
        self._child.kill()

    def end(self) -> int:
        self.kill()
        for pipe in (self._jobs, self._replies):
            with suppress(OSError):
                pipe.close()
        return self._child.wait()

    def _exchange(self, message: bytes | None, seconds: float) -> bytes:
        alarm = threading.Timer(seconds, self._overrun, [seconds])
        alarm.daemon = True
        alarm.start()
        try:
            if message is not None:
                send(self._jobs, message)
            return receive(self._replies)
        finally:
            alarm.cancel()

    def _overrun(self, seconds: float) -> None:
        self.overran = seconds
        self.kill()


class WorkerProcesses:
    """As many processes as there are threads calling `do` at once. Each is sent `setup` when it starts."""

    def __init__(self, setup: bytes) -> None:
        self._setup = setup
        self._lock = threading.Lock()
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._closed = False

    def do(self, job: Job) -> Reply:
        # A death may be none of the job's doing, so the job gets a second try, in a new process.
        for fresh in (False, True):
            process = self._take(fresh)
            try:
                if not process.started:
                    process.start(self._setup)
                reply = process.do(job)
            except (EOFError, OSError):
                self._release(process, keep=False)
            else:
                self._release(process, keep=process.overran is None)
                return reply
            if process.started and process.overran is not None:
                return Lost(f"No answer after {process.overran:g} seconds, so it was stopped. --timeout allows longer.")
        ending = _ending(process.end())
        if not process.started:
            raise BatchError(f"A worker process could not start ({ending}). Check how rebal is installed.")
        return Lost(f"The worker process died twice on this account ({ending}). It may have run out of memory.")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()  # the thread that waits on it tidies up
            while self._idle:
                self._idle.pop().end()

    def _take(self, fresh: bool) -> _Process:
        with self._lock:
            if self._closed:
                raise BatchError("The workers were stopped.")
            try:
                process = self._idle.pop() if self._idle and not fresh else _Process()
            except OSError as error:
                raise BatchError(f"A worker process could not start: {error}. Try fewer --workers.") from error
            self._busy.add(process)
            return process

    def _release(self, process: _Process, *, keep: bool) -> None:
        with self._lock:
            self._busy.remove(process)
            if keep and not self._closed:
                self._idle.append(process)
                return
        process.end()


class LocalPool:
    def __init__(self, setup: bytes, workers: int | None) -> None:
        self.size = workers or _cores()
        self._processes = WorkerProcesses(setup)
        self._threads = ThreadPoolExecutor(self.size)

    def submit(self, job: Job) -> Future[Reply]:
        return self._threads.submit(self._processes.do, job)

    def check(self) -> None:
        """Every local job ends by itself."""

    def close(self) -> None:
        self._processes.close()
        self._threads.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _ending(code: int) -> str:
    return f"signal {-code}" if code < 0 else f"exit code {code}"
