"""Hand and camera poses from ROS 2 bags."""
