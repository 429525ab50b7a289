# For MoveIt Servo's node, to follow control_node's twists. Set the group and the links to your
# arm's. Each distribution ignores the keys that are marked for the others.
/**:
  ros__parameters:
    moveit_servo:
      move_group_name: manipulator
      cartesian_command_in_topic: twist_cmd

      # By default Servo takes a twist for a joystick's deflection, and scales it.
      command_in_type: speed_units
      # From Jazzy on these cap the speeds: keep them above control_node's limits.
      scale:
        linear: 0.4
        rotational: 1.2
      # Servo's own watchdog, by the twist's stamp. It stops the arm if control_node is killed.
      incoming_command_timeout: 0.1
      publish_period: 0.01

      # From Jazzy on: twist_cmd is the velocity of the tool's origin, whatever its axes.
      apply_twist_commands_about_ee_frame: true

      # Humble:
      planning_frame: base_link
      robot_link_command_frame: base_link
      ee_frame_name: tool0

      # To the controller of forward_velocity_controller.yaml, in the move group's joint order.
      command_out_topic: forward_velocity_controller/commands
      command_out_type: std_msgs/Float64MultiArray
      publish_joint_positions: false
      publish_joint_velocities: true
      publish_joint_accelerations: false
      joint_topic: joint_states

      # Servo checks against the planning scene; auq_ros checks nothing.
      check_collisions: true
