"""What the controller is told, and the checks that all of it passes first."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from auq_ros.algebra import formulas
from auq_ros.control.floats import Pose, Vector
from auq_ros.control.twist import Twist
from auq_ros.errors import AuqError

Lookup = Callable[[str, str, float | None], Pose]
"""`(parent, child, stamp or None for the newest)` to the child in the parent, or an AuqError."""

# Wide enough for a quaternion typed with one decimal.
_UNIT_TOLERANCE = 0.1
# Far beyond any arm, and far below where squares overflow.
_LARGEST = 1e9


class StampedPose(NamedTuple):
    """A pose as ROS sends it, not yet checked. The stamp is in seconds, zero for none."""

    stamp: float
    frame: str
    position: Vector
    quaternion_xyzw: Sequence[float]

    def checked(self, subject: str) -> Pose:
        """The AUQ, or an AuqError with the code `bad_<subject>`."""
        x, y, z, w = self.quaternion_xyzw
        size = math.hypot(x, y, z, w)
        if not math.hypot(size, *self.position) < _LARGEST:
            raise _not_finite(subject)
        if abs(size - 1.0) > _UNIT_TOLERANCE:
            raise AuqError(
                f"bad_{subject}",
                f"The {subject}'s quaternion has length {size:.3g}. Send a unit quaternion, and "
                "give w too: left out, it is 1.",
            )
        q = (w / size, x / size, y / size, z / size)
        return (*q, *formulas.rotate_back(q, self.position))

    def measured(self, subject: str) -> Pose:
        """As `checked`, for a measurement, which is worthless without its time."""
        if not self.stamp:
            raise AuqError(
                f"bad_{subject}", f"The {subject} has no stamp; have its publisher fill one in."
            )
        return self.checked(subject)


class StampedTwist(NamedTuple):
    """A twist on the axes of `frame`, not yet checked. The stamp is in seconds, zero for none."""

    stamp: float
    frame: str
    twist: Twist

    def checked(self, subject: str) -> Twist:
        """The twist, or an AuqError with the code `bad_<subject>`."""
        if not math.hypot(*self.twist.linear, *self.twist.angular) < _LARGEST:
            raise _not_finite(subject)
        return self.twist


def _not_finite(subject: str) -> AuqError:
    return AuqError(
        f"bad_{subject}",
        f"The {subject.replace('_', ' ')} holds NaN, infinity or an absurd number; "
        "mend what publishes it.",
    )
