"""The ROS 2 nodes and what they share. No other part of the package imports ROS."""
