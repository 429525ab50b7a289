# For robot.launch.py: a Universal Robots arm under ur_robot_driver, with a wrist camera and
# apriltag_ros. docs/robot.md has the commands. Metres, radians and seconds.
#
# Set apriltag_ros's `size` to the edge of the tag's black square: its default is 1 m.
/**:
  ros__parameters:
    # /tcp_pose_broadcaster/pose is in `base`, which is base_link turned by half a turn about z.
    # Targets and the workspace box are in this frame too.
    base_frame: base
    # That pose is of the pendant's TCP. Set the TCP to zero, so that it is tool0.
    hand_frame: tool0
    mount: eye_in_hand
    # The frame_id of the images.
    camera_frame: camera_color_optical_frame

/**/calibration:
  ros__parameters:
    camera_source: tf  # apriltag_ros gives poses only on TF
    target_frame: "tag36h11:0"

/**/control:
  ros__parameters:
    marker_source: tf
    marker_frame: "tag36h11:0"
    max_linear_speed: 0.05
    max_angular_speed: 0.25
    response_timeout: 1.0

/**/joint_velocity:
  ros__parameters:
    # As the driver's forward_velocity_controller lists them.
    joints:
      - shoulder_pan_joint
      - shoulder_lift_joint
      - elbow_joint
      - wrist_1_joint
      - wrist_2_joint
      - wrist_3_joint
    max_joint_speed: 0.5

# With landmarks:=/tf. The arm's kinematics serves as the odometry.
/**/slam:
  ros__parameters:
    odom_source: tf
    odom_frame: world  # the root of the driver's TF tree
    base_frame: tool0
    keyframe_distance: 0.03
    keyframe_angle: 0.1
    odom_translation_noise: 0.002
    odom_rotation_noise: 0.002
    landmark_translation_noise: 0.005
    landmark_rotation_noise: 0.02
