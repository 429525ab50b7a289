"""Hand-eye calibration, pose control and pose-graph SLAM on augmented unit quaternions."""

__version__ = "0.1.0"
