"""Jobs on a Dask cluster. Each Dask worker runs them in `WorkerProcesses`, so that a hung solve can be ended."""

from __future__ import annotations

import hashlib
import socket
import time
import uuid
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, get_worker

from rebal.batch.jobs import Job, Lost, Reply
from rebal.batch.processes import WorkerProcesses
from rebal.batch.request import BatchError
from rebal.version import __version__

_SECONDS_WITHOUT_WORKERS = 600.0


class _CrewPlugin(WorkerPlugin):  # type: ignore[misc]
    """Carries the common tables. The scheduler gives it once to each worker, those that join later included."""

    def __init__(self, setup: bytes) -> None:
        self._setup = setup

    def setup(self, worker: Any) -> None:
        self.processes = WorkerProcesses(self._setup)

    def teardown(self, worker: Any) -> None:
        self.processes.close()


def _do(plugin: str, version: str, job: Job) -> Reply:
    worker = get_worker()
    if version != __version__:
        raise BatchError(f"The worker {worker.address} has rebal {__version__}, not {version}. Install the same.")
    processes: WorkerProcesses = worker.plugins[plugin].processes
    return processes.do(job)


class ClusterPool:
    def __init__(self, setup: bytes, address: str, out: Path) -> None:
        self._address = address
        # Named for the output folder, so that it replaces the one left by a run that was killed.
        self._plugin = "rebal-" + hashlib.sha256(ascii((socket.gethostname(), out)).encode()).hexdigest()[:16]
        self._running: set[Any] = set()  # Dask drops a task whose future nobody holds
        self._size, self._counted, self._staffed = 0, -float("inf"), time.monotonic()
        try:
            self._client = Client(address, set_as_default=False)
        except Exception as error:
            raise BatchError(f"Cannot reach the scheduler at {address}: {error}") from error
        try:
            self._client.register_plugin(_CrewPlugin(setup), name=self._plugin)
        except Exception as error:
            self.close()
            raise self._broken(error) from error

    @property
    def size(self) -> int:
        self.check()
        return max(self._size, 1)

    def submit(self, job: Job) -> Future[Reply]:
        reply: Future[Reply] = Future()
        try:
            task = self._client.submit(_do, self._plugin, __version__, job, key=f"rebal-{uuid.uuid4().hex}")
        except Exception as error:
            raise self._broken(error) from error
        self._running.add(task)
        task.add_done_callback(lambda _: self._collect(task, reply))
        return reply

    def check(self) -> None:
        now = time.monotonic()
        if now - self._counted < 1:
            return
        if self._client.status != "running":
            raise self._broken("the connection was lost")
        try:
            self._size, self._counted = sum(self._client.nthreads().values()), now
        except Exception as error:
            raise self._broken(error) from error
        if self._size:
            self._staffed = now
        elif now - self._staffed > _SECONDS_WITHOUT_WORKERS:
            raise self._broken(f"it has had no worker for {_SECONDS_WITHOUT_WORKERS / 60:g} minutes")

    def close(self) -> None:
        # The cluster may be gone, and that has been reported already.
        if self._client.status == "running":
            with suppress(Exception):
                self._client.cancel(list(self._running))
                self._client.unregister_worker_plugin(self._plugin)
        with suppress(Exception):
            self._client.close(timeout=5)

    def _collect(self, task: Any, reply: Future[Reply]) -> None:
        try:
            reply.set_result(task.result())
        except KilledWorker:
            reply.set_result(Lost("Every Dask worker that took up this account died."))
        except BatchError as error:
            reply.set_exception(error)
        except BaseException as error:  # a cancelled task raises what is no Exception
            reply.set_exception(self._broken(error))
        finally:
            self._running.discard(task)
            task.release()

    def _broken(self, cause: object) -> BatchError:
        words = str(cause).rstrip(".") or repr(cause)
        return BatchError(f"The cluster at {self._address} cannot do the work: {words}.")
