"""Calibration while the arm moves: poses go in as they arrive, and the estimate keeps up."""

from auq_ros.calibration.online.session import Session
from auq_ros.calibration.online.settings import PlanningOptions, SamplingOptions

__all__ = ["PlanningOptions", "SamplingOptions", "Session"]
