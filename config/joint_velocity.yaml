# joint_velocity_node, with every parameter at its default. Metres, radians and seconds.
/**:
  ros__parameters:
    # The command carries no names, so this order must be that of the arm's controller.
    # Left out, it runs from the base outward.
    # joints: [shoulder_pan_joint, shoulder_lift_joint, elbow_joint, wrist_1_joint, wrist_2_joint, wrist_3_joint]

    base_frame: ""   # empty: base_link, else the URDF's root
    hand_frame: ""   # empty: tool0, else the end of the arm. The frame that control_node steers
    publish_hand_pose: false  # true for an arm whose driver publishes no pose
    rate: 100.0

    # Each of these slows all joints alike, so the tool keeps its direction.
    max_joint_speed: 2.0      # the URDF's limits hold too
    joint_limit_margin: 0.02

    singularity_threshold: 0.05  # larger is calmer near singularities, and strays sooner

    # The watchdog sends zeros when either input is older than this.
    twist_timeout: 0.2
    joint_state_timeout: 0.2
    max_clock_skew: 0.0
