# For robot.launch.py: a Franka FR3 under franka_ros2, with a fixed camera that watches a marker in
# the gripper through aruco_ros. docs/robot.md has the commands. Metres, radians and seconds.
#
# Give aruco_single the marker's `marker_id` and `marker_size`, and leave its `reference_frame`
# empty, so that the marker's pose is in the camera.
/**:
  ros__parameters:
    mount: eye_to_hand  # eye_in_hand for a camera on the wrist
    # current_pose is of the end effector that is set in Desk. Without a Franka Hand: fr3_link8.
    hand_frame: fr3_hand_tcp
    # The base and the camera's frame are taken from the messages.

/**/calibration:
  ros__parameters:
    target_frame: aruco_marker_frame  # aruco_single's `marker_frame`

# franka_ros2 brings no controller that takes twists: send twist_cmd to MoveIt Servo (servo.yaml).
/**/control:
  ros__parameters:
    max_linear_speed: 0.05
    max_angular_speed: 0.25
    response_timeout: 1.0
