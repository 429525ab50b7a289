"""Bounds on a velocity: its size, its change, and the box it must not leave."""

import math
from dataclasses import dataclass

from auq_ros.control.floats import Vector, add, scaled
from auq_ros.errors import AuqError


@dataclass(frozen=True)
class Limits:
    """Speeds and accelerations, as lengths of vectors. `math.inf` turns one off."""

    max_linear_speed: float = 0.25
    max_angular_speed: float = 1.0
    max_linear_acceleration: float = 1.0
    max_angular_acceleration: float = 4.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not value > 0.0:
                raise AuqError("bad_parameter", f"{name} is {value}; give a number above zero.")


@dataclass(frozen=True)
class Workspace:
    """The box, on the base's axes, that the tool's origin stays in."""

    lower: Vector
    upper: Vector

    def __post_init__(self) -> None:
        sized = len(self.lower) == len(self.upper) == 3
        if not sized or not all(a < b for a, b in zip(self.lower, self.upper, strict=True)):
            raise AuqError(
                "bad_parameter",
                f"The workspace runs from {list(self.lower)} to {list(self.upper)}; give x, y "
                "and z for both corners, with each minimum below its maximum.",
            )

    def contains(self, point: Vector, slack: float = 1e-9) -> bool:
        """Whether the point is inside, or within `slack` of a face."""
        return all(self.lower[i] - slack <= point[i] <= self.upper[i] + slack for i in range(3))

    def confine(self, velocity: Vector, point: Vector, gain: float, acceleration: float) -> Vector:
        """Slow each component in time to stop at the face ahead. The way back in is free."""
        confined = []
        for speed, at, lower, upper in zip(velocity, point, self.lower, self.upper, strict=True):
            room = upper - at if speed > 0.0 else at - lower
            allowed = min(gain * room, math.sqrt(acceleration * room)) if room > 0.0 else 0.0
            confined.append(speed if abs(speed) <= allowed else math.copysign(allowed, speed))
        return confined


def shortened(vector: Vector, length: float) -> Vector:
    """The vector, no longer than `length` and in the same direction."""
    actual = math.hypot(*vector)
    return vector if actual <= length else scaled(length / actual, vector)


def ramped(previous: Vector, wanted: Vector, step: float) -> Vector:
    """As near to `wanted` as a change of length `step` gets."""
    change = add(wanted, previous, -1.0)
    size = math.hypot(*change)
    return wanted if size <= step else add(previous, change, step / size)


def braked(velocity: Vector, deceleration: Vector, limit: float) -> Vector:
    """Slow a proportional command until the `deceleration` it will ask for is within `limit`.

    Slowing by `s` lowers that by `s²`. With equal gains this leaves `sqrt(limit * distance)`,
    a stop that takes half the limit and so keeps the rest for steering.
    """
    demand = math.hypot(*deceleration)
    return velocity if demand <= limit else scaled(math.sqrt(limit / demand), velocity)
