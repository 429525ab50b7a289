"""The incremental mapper behind `slam_node`. It needs no ROS, and is not public API."""
