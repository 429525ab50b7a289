"""What went wrong lately, and how often in all."""

from collections import Counter
from collections.abc import Callable

from auq_ros.errors import Notice

Clock = Callable[[], float]
"""Steady seconds, which go on when simulated time is paused."""

_SHOWN_SECONDS = 5.0


class Events:
    """Keeps the last notice of each code, so its size is bounded."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.counts: Counter[str] = Counter()
        self._last: dict[str, tuple[float, Notice]] = {}

    def report(self, code: str, message: str) -> None:
        """Note that something happened now."""
        self.counts[code] += 1
        self._last[code] = (self.clock(), Notice(code, message))

    def recent(self) -> list[Notice]:
        """The notices of the last few seconds, rarest first, so that a flood hides nothing."""
        since = self.clock() - _SHOWN_SECONDS
        notices = [notice for when, notice in self._last.values() if when >= since]
        return sorted(notices, key=lambda notice: self.counts[notice.code])
