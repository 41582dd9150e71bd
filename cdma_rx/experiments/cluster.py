"""Batches on a Dask cluster."""

import queue
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from cdma_rx._version import __version__
from cdma_rx.experiments.engines import Work

_CONNECT_SECONDS = 10


@cache
def _one_blas_thread() -> None:
    threadpool_limits(1)


def _run(packed: bytes, task: Any, version: str) -> Any:
    import cloudpickle

    if version != __version__:
        raise ValueError(f"a Dask worker has cdma-rx {__version__}, but this is {version}")
    # A copy for each task, since a worker's threads must not share a network.
    work = cloudpickle.loads(packed)
    _one_blas_thread()
    return work(task)


class Cluster:
    """An engine on Dask distributed, which runs a lost worker's tasks again elsewhere.

    `scheduler` is an address, or a client, which is left open.
    """

    def __init__(self, work: Work, scheduler: Any) -> None:
        try:
            import cloudpickle
            from distributed import Client
        except ImportError:
            raise ValueError('a scheduler needs Dask: pip install ".[cluster]"') from None
        if not isinstance(scheduler, str | Client):
            raise ValueError(f"scheduler must be an address or a Dask client, not {type(scheduler).__name__}")
        packed = cloudpickle.dumps(work)
        self._own = isinstance(scheduler, str)
        try:
            self._client = (
                Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False) if self._own else scheduler
            )
        except OSError:
            raise ConnectionError(f"no Dask scheduler answers at {scheduler}") from None
        # The result of a task, unlike scattered data, survives the worker that holds it.
        self._work = self._client.submit(bytes, packed, pure=False)
        self._running: dict[Any, Any] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.slots = self._count_slots()

    def _count_slots(self) -> int:
        if self._client.status != "running":
            raise ConnectionError("the Dask scheduler is gone: run again to resume")
        # A second task for each thread hides the round trip to the scheduler.
        return 2 * max(1, sum(self._client.nthreads().values()))

    def submit(self, task: Any) -> None:
        future = self._client.submit(_run, self._work, task, __version__, pure=False)
        self._running[future] = task
        future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            self.slots = self._count_slots()
            return []
        try:
            return [(self._running.pop(future), future.result())]
        except KilledWorker:
            raise ChildProcessError(
                "one batch ended several Dask workers, perhaps for lack of memory"
            ) from None
        except CancelledError:
            raise ConnectionError(
                "the Dask scheduler is gone or was restarted: run again to resume"
            ) from None

    def close(self) -> None:
        if self._client.status == "running":
            self._client.cancel([*self._running, self._work])
        if self._own:
            self._client.close()
