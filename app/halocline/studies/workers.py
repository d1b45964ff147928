"""Sharing a study's points among processes, each of which keeps its own neighbours."""

import tempfile
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from pathlib import Path
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor

from halocline.errors import HaloclineError, Stopped
from halocline.host.machine import environment_defaults
from halocline.run.stop import StopRequest
from halocline.studies.solving import Answer, Task, answer_in_worker

_LOOK_SECONDS = 0.2


class Workers:
    """So many processes, each started when it first has a point."""

    def __init__(self, count: int, stop: StopRequest) -> None:
        self._pools: list[Any] = [None] * count
        self._stop, self._scratch = stop, tempfile.TemporaryDirectory(prefix="halocline-")
        self._stop_file = Path(self._scratch.name, "stop")

    def _submit(self, worker: int, task: Task) -> Any:
        pool = self._pools[worker] or ProcessPoolExecutor(1, env=environment_defaults())
        self._pools[worker] = pool
        return pool.submit(answer_in_worker, task, self._stop_file)

    def answers(self, tasks: dict[int, Task]) -> Iterator[tuple[int, Answer]]:
        """Yield each task's answer as it comes. Neighbours in the order go to one process."""
        count, order = min(len(self._pools), len(tasks)), list(tasks)
        ends = [len(order) * worker // (count or 1) for worker in range(count + 1)]
        queues = [deque(order[ends[worker] : ends[worker + 1]]) for worker in range(count)]
        running: dict[Any, tuple[int, int]] = {}
        cause = ""
        while running or (any(queues) and not cause):
            for worker in {*range(count)} - {worker for worker, _ in running.values()}:
                if any(queues) and not cause:
                    index = (
                        queues[worker].popleft() if queues[worker] else max(queues, key=len).pop()
                    )
                    running[self._submit(worker, tasks[index])] = worker, index
            for future in wait(running, _LOOK_SECONDS, FIRST_COMPLETED).done:
                worker, index = running.pop(future)
                try:
                    yield index, future.result()
                except (Stopped, KeyboardInterrupt):
                    cause = cause or "a signal"
                except BrokenProcessPool:
                    self._pools[worker] = None
                    if not (cause := cause or self._stop.cause(heeds_budget=False)):
                        died = HaloclineError("its process died, perhaps for lack of memory")
                        yield index, Answer.of_failure(died)
            if cause := self._stop.cause() or cause:
                self._stop_file.touch()
        if cause:
            raise Stopped(f"stopped by {cause}")

    def close(self) -> None:
        """End the processes. Any that is still solving first writes its checkpoint."""
        self._stop_file.touch()
        for pool in filter(None, self._pools):
            pool.shutdown()
        self._scratch.cleanup()
