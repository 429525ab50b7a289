"""Whether an input, and the clock that it is judged by, can still be trusted."""

import math

from auq_ros.errors import Notice

_CLOCK_JITTER = 1e-3


class Freshness:
    """The age of one input, by when it came and by its stamp. A zero stamp is no stamp."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self.reset()

    def reset(self) -> None:
        """Forget all that came."""
        self.stamp = 0.0
        self._received = self._advanced = -math.inf

    def note(self, stamp: float, now: float) -> None:
        """A message came."""
        if stamp != self.stamp or not stamp:
            self.stamp, self._advanced = stamp, now
        self._received = now

    def is_arriving(self, now: float, timeout: float) -> bool:
        """Whether something came lately, whatever its stamp."""
        return -_CLOCK_JITTER <= now - self._received <= timeout

    def fault(self, now: float, timeout: float, skew: float) -> Notice | None:
        """Why the newest message is of no use, if its sender's clock may be `skew` off."""
        age = now - self.stamp if self.stamp else 0.0
        if -_CLOCK_JITTER <= now - self._advanced <= timeout and abs(age) <= timeout + skew:
            return None
        name = self._subject.replace("_", " ")
        if self._received == -math.inf:
            return Notice(f"no_{self._subject}", f"No {name} has arrived; check the topic.")
        if self._received > self._advanced and self.is_arriving(now, timeout):
            return Notice(
                f"frozen_{self._subject}",
                f"The {name} keeps arriving with the same stamp; restart what publishes it.",
            )
        if self.is_arriving(now, timeout) and abs(self._advanced - self.stamp) > timeout + skew:
            return Notice(
                f"stale_{self._subject}" if age > 0.0 else "clock_skew",
                f"The {name} is stamped {abs(age):.3g} s {'ago' if age > 0.0 else 'ahead'}. Give "
                "all nodes the same use_sim_time, and synchronise the hosts' clocks or raise "
                "max_clock_skew.",
            )
        return Notice(
            f"stale_{self._subject}",
            f"The newest {name} is older than {timeout:g} s; check its publisher and the network.",
        )


class ClockWatch:
    """Holds the node's clock, which may be simulated, against one that only runs forward."""

    def __init__(self) -> None:
        self._now = -math.inf
        self._steady_at_change = 0.0

    def advance(self, now: float, steady: float) -> float:
        """Note both clocks and return how far the node's has run."""
        elapsed = now - self._now
        if elapsed:
            self._now, self._steady_at_change = now, steady
        return 0.0 if -_CLOCK_JITTER < elapsed < 0.0 else elapsed

    def fault(self, steady: float, timeout: float) -> Notice | None:
        """While the clock stands, nothing seems to age, so no timeout would ever come."""
        return CLOCK_STOPPED if steady - self._steady_at_change > timeout else None


CLOCK_STOPPED = Notice(
    "clock_stopped", "The clock stands still. Resume the simulation, or turn use_sim_time off."
)
CLOCK_JUMP = Notice("clock_jump", "Time jumped back, so earlier commands are void; send new ones.")
