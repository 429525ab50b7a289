"""Least squares over AUQ vectors."""

from auq_ros.optimize.general import minimize, numerical_jacobian
from auq_ros.optimize.levenberg import (
    Linearization,
    Problem,
    Solution,
    Stopping,
    levenberg_marquardt,
)

__all__ = [
    "Linearization",
    "Problem",
    "Solution",
    "Stopping",
    "levenberg_marquardt",
    "minimize",
    "numerical_jacobian",
]
