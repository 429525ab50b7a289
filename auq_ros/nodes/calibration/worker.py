"""The thread that samples, solves and saves, so that the node never stops listening."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from auq_ros.errors import AuqError
from auq_ros.nodes.calibration.calibrator import Calibrator

_BACKLOG = 400_000
_POSES_A_TURN = 4000
_PAUSE = 0.05


class Worker:
    """Runs poses and requests through a `Calibrator` in the order they came."""

    def __init__(self, calibrator: Calibrator) -> None:
        self._calibrator = calibrator
        self.report = calibrator.report()
        """Replaced whole after each turn, so that any thread may read it."""
        self._queue: deque[tuple[Callable[[Any], None], Any]] = deque()
        self._stopping = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def backlog(self) -> int:
        """Poses that wait their turn."""
        return len(self._queue)

    def send(self, function: Callable[[Any], None], argument: Any) -> bool:
        """Have `function(argument)` called, unless too much is waiting already."""
        if len(self._queue) >= _BACKLOG:
            return False
        self._queue.append((function, argument))
        return True

    def ask(self, request: Callable[[], str]) -> "Future[tuple[bool, str]]":
        """Whether `request` succeeded, and its words. By then, `report` shows its effect."""
        answer: Future[tuple[bool, str]] = Future()
        self._queue.append((self._answer, (request, answer)))
        return answer

    def check(self) -> None:
        """Raise here what went wrong there."""
        if self._failure is not None:
            raise self._failure

    def close(self) -> None:
        """Stop, after a last solve and save."""
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            while not self._stopping.wait(0.0 if len(self._queue) > _POSES_A_TURN else _PAUSE):
                for _ in range(min(len(self._queue), _POSES_A_TURN)):
                    function, argument = self._queue.popleft()
                    function(argument)
                self._calibrator.work(time.monotonic())
                self.report = self._calibrator.report()
            self._calibrator.finish()
        except Exception as failure:
            self._failure = failure

    def _answer(self, job: tuple[Callable[[], str], "Future[tuple[bool, str]]"]) -> None:
        request, answer = job
        try:
            result = (True, request())
        except AuqError as error:
            result = (False, f"{error.code}: {error.message}")
        self.report = self._calibrator.report()
        answer.set_result(result)
