"""What a user can choose about sampling and about the poses suggested."""

import operator
from dataclasses import dataclass
from typing import Literal

from auq_ros.errors import AuqError


@dataclass(frozen=True)
class SamplingOptions:
    """A sample is the detections made around one hand pose. Metres and radians."""

    sampling: Literal["auto", "manual"] = "auto"
    sample_distance: float = 0.03
    sample_angle: float = 0.08
    """Moving this far, or turning this far, starts a new sample."""
    max_pairs: int = 2000
    """Detections kept; past that, the samples that have the closest neighbours make room."""
    still_distance: float = 0.001
    still_angle: float = 0.005
    """A hand that stays within these is at rest."""


@dataclass(frozen=True)
class PlanningOptions:
    """Where a suggested hand pose may lie. Metres and radians."""

    step_distance: float = 0.1
    step_angle: float = 0.35
    """How far from a pose at which the target was seen."""
    max_tilt: float = 0.9
    """The most oblique view of the target."""
    workspace_min: tuple[float, ...] = ()
    workspace_max: tuple[float, ...] = ()
    """Opposite corners of a box for the hand's origin, in the base; empty for no box."""

    def __post_init__(self) -> None:
        low, high = self.workspace_min, self.workspace_max
        if (len(low), len(high)) not in ((0, 0), (3, 3)) or any(map(operator.gt, low, high)):
            raise AuqError(
                "bad_option",
                f"The workspace runs from {list(low)} to {list(high)}; give workspace_min and "
                "workspace_max three numbers each, the smaller ones first, or give neither.",
            )
