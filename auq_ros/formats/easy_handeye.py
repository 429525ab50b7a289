"""easy_handeye2's words for ours, in its `.samples` and `.calib` files."""

CALIBRATION_TYPES = {"eye_in_hand": "eye_in_hand", "eye_to_hand": "eye_on_base"}
FRAME_KEYS = {
    "base": "robot_base_frame",
    "hand": "robot_effector_frame",
    "camera": "tracking_base_frame",
    "target": "tracking_marker_frame",
}
