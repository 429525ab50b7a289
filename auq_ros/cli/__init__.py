"""The `auq` command, which needs no ROS."""
