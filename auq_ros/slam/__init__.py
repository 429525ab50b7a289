"""Pose-graph SLAM."""

from auq_ros.slam.covariance import joint_covariance, marginal_covariances
from auq_ros.slam.graph import PoseGraph
from auq_ros.slam.solver import GraphSolution, edge_chi2, optimize

__all__ = [
    "GraphSolution",
    "PoseGraph",
    "edge_chi2",
    "joint_covariance",
    "marginal_covariances",
    "optimize",
]
