# For ros_gz_bridge, between worlds/cell.sdf and sim_node. The ROS names are in the cell's namespace.
- ros_topic_name: /clock
  gz_topic_name: /world/cell/clock
  ros_type_name: rosgraph_msgs/msg/Clock
  gz_type_name: gz.msgs.Clock
  direction: GZ_TO_ROS
- ros_topic_name: gazebo/joint_states
  gz_topic_name: /world/cell/model/arm/joint_state
  ros_type_name: sensor_msgs/msg/JointState
  gz_type_name: gz.msgs.Model
  direction: GZ_TO_ROS

# The truth. It stays off /tf, where the nodes would see it.
- ros_topic_name: gazebo/arm_poses
  gz_topic_name: /model/arm/pose
  ros_type_name: tf2_msgs/msg/TFMessage
  gz_type_name: gz.msgs.Pose_V
  direction: GZ_TO_ROS
- ros_topic_name: gazebo/tags_poses
  gz_topic_name: /model/tags/pose
  ros_type_name: tf2_msgs/msg/TFMessage
  gz_type_name: gz.msgs.Pose_V
  direction: GZ_TO_ROS
# After a reset, PosePublisher puts the world before its topic.
- ros_topic_name: gazebo/arm_poses
  gz_topic_name: /world/cell/model/arm/pose
  ros_type_name: tf2_msgs/msg/TFMessage
  gz_type_name: gz.msgs.Pose_V
  direction: GZ_TO_ROS
- ros_topic_name: gazebo/tags_poses
  gz_topic_name: /world/cell/model/tags/pose
  ros_type_name: tf2_msgs/msg/TFMessage
  gz_type_name: gz.msgs.Pose_V
  direction: GZ_TO_ROS

- ros_topic_name: gazebo/shoulder_pan_joint/velocity
  gz_topic_name: /model/arm/joint/shoulder_pan_joint/cmd_vel
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ
- ros_topic_name: gazebo/shoulder_lift_joint/velocity
  gz_topic_name: /model/arm/joint/shoulder_lift_joint/cmd_vel
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ
- ros_topic_name: gazebo/elbow_joint/velocity
  gz_topic_name: /model/arm/joint/elbow_joint/cmd_vel
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ
- ros_topic_name: gazebo/wrist_1_joint/velocity
  gz_topic_name: /model/arm/joint/wrist_1_joint/cmd_vel
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ
- ros_topic_name: gazebo/wrist_2_joint/velocity
  gz_topic_name: /model/arm/joint/wrist_2_joint/cmd_vel
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ
- ros_topic_name: gazebo/wrist_3_joint/velocity
  gz_topic_name: /model/arm/joint/wrist_3_joint/cmd_vel
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ
