# For ros2_control's controller manager: the controller that joint_velocity_node feeds, on
# /forward_velocity_controller/commands. It has no timeout and holds the last command it heard.
/**/controller_manager:
  ros__parameters:
    update_rate: 500
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    forward_velocity_controller:
      type: forward_command_controller/ForwardCommandController

/**/forward_velocity_controller:
  ros__parameters:
    interface_name: velocity
    # In the order of joint_velocity_node's parameter `joints`.
    joints:
      - shoulder_pan_joint
      - shoulder_lift_joint
      - elbow_joint
      - wrist_1_joint
      - wrist_2_joint
      - wrist_3_joint
