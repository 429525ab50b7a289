"""`calibration_node` and `auq_replay`. Only `node`, `outputs` and `player` import ROS."""
