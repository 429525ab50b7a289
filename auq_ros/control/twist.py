"""The velocity of a frame."""

from typing import NamedTuple

from auq_ros.algebra import formulas
from auq_ros.control.floats import ZERO, Pose, Vector


class Twist(NamedTuple):
    """The velocity of a frame's own origin and its angular velocity, on the same axes."""

    linear: Vector = ZERO
    angular: Vector = ZERO

    def on_parent_axes(self, frame_in_parent: Pose) -> "Twist":
        """The same motion, given on a frame's axes, on those of its parent."""
        q = frame_in_parent[:4]
        return Twist(formulas.rotate(q, self.linear), formulas.rotate(q, self.angular))

    def on_child_axes(self, child_in_frame: Pose) -> "Twist":
        """The same motion, given on a frame's axes, on those of its child."""
        q = child_in_frame[:4]
        return Twist(formulas.rotate_back(q, self.linear), formulas.rotate_back(q, self.angular))


AT_REST = Twist()
