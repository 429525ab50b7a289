"""Pose-graph SLAM."""

from auq_ros.slam.graph import PoseGraph

__all__ = ["PoseGraph"]
