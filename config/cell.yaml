# The simulated cell, for scripts/demo, demo.launch.py and gazebo.launch.py. Only what differs from
# the nodes' defaults is here. Metres, radians and seconds.

# The box that the hand stays in, for control, calibration and self_drive.
/**:
  ros__parameters:
    workspace_min: [0.2, -0.4, 0.33]
    workspace_max: [0.72, 0.5, 0.62]

/**/sim:
  ros__parameters:
    rate: 60.0
    command_timeout: 0.12

# On a busy computer the arm is to wait, and then go on. So commands expire soon, and the other
# timeouts, which cost the target, are long. On a real arm keep them all short.
/**/joint_velocity:
  ros__parameters:
    rate: 50.0
    max_joint_speed: 3.0
    twist_timeout: 0.15
    joint_state_timeout: 0.3

/**/control:
  ros__parameters:
    rate: 50.0
    k_r: 3.0
    k_t: 3.0
    max_linear_speed: 0.35
    max_angular_speed: 1.2
    max_linear_acceleration: 1.5
    pose_timeout: 2.0
    marker_timeout: 2.0
    target_timeout: 3.0
    resume_timeout: 3.0
    stall_timeout: 0.0
    # Above the detector's noise.
    position_tolerance: 0.006
    rotation_tolerance: 0.02

/**/calibration:
  ros__parameters:
    # Three standard deviations; that leaves room under what the story asks for.
    translation_tolerance: 0.0006
    rotation_tolerance: 0.0012
    next_pose_distance: 0.25
    next_pose_angle: 0.7

/**/slam:
  ros__parameters:
    keyframe_distance: 0.03
    keyframe_angle: 0.1
    odom_translation_noise: 0.005
    odom_rotation_noise: 0.005
    landmark_translation_noise: 0.003
    landmark_rotation_noise: 0.004
    tf_rate: 10.0
