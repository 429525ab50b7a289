<?xml version="1.0"?>
<!-- A six-axis arm of solid cylinders with a reach of about 0.9 m. With every joint at zero it
     points straight up. The z axis of tool0 points out of the flange. -->
<robot name="auq_arm">
  <material name="grey"><color rgba="0.7 0.7 0.72 1"/></material>
  <material name="orange"><color rgba="0.9 0.45 0.1 1"/></material>

  <link name="base_link">
    <inertial>
      <origin xyz="0 0 0.05"/>
      <mass value="4.0"/>
      <inertia ixx="0.009733" iyy="0.009733" izz="0.0128" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.05"/>
      <geometry><cylinder radius="0.08" length="0.1"/></geometry>
      <material name="grey"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.05"/>
      <geometry><cylinder radius="0.08" length="0.1"/></geometry>
    </collision>
  </link>

  <joint name="shoulder_pan_joint" type="revolute">
    <parent link="base_link"/>
    <child link="shoulder_link"/>
    <origin xyz="0 0 0.10"/>
    <axis xyz="0 0 1"/>
    <limit lower="-6.28" upper="6.28" velocity="3.0" effort="150"/>
  </joint>
  <link name="shoulder_link">
    <inertial>
      <origin xyz="0 0 0.06"/>
      <mass value="3.5"/>
      <inertia ixx="0.00735" iyy="0.00735" izz="0.0063" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.06"/>
      <geometry><cylinder radius="0.06" length="0.12"/></geometry>
      <material name="orange"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.06"/>
      <geometry><cylinder radius="0.06" length="0.12"/></geometry>
    </collision>
  </link>

  <joint name="shoulder_lift_joint" type="revolute">
    <parent link="shoulder_link"/>
    <child link="upper_arm_link"/>
    <origin xyz="0 0 0.06"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.2" upper="2.2" velocity="3.0" effort="150"/>
  </joint>
  <link name="upper_arm_link">
    <inertial>
      <origin xyz="0 0.11 0.21"/>
      <mass value="7.0"/>
      <inertia ixx="0.1073" iyy="0.1073" izz="0.00875" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0.11 0.21"/>
      <geometry><cylinder radius="0.05" length="0.42"/></geometry>
      <material name="grey"/>
    </visual>
    <collision>
      <origin xyz="0 0.11 0.21"/>
      <geometry><cylinder radius="0.05" length="0.42"/></geometry>
    </collision>
  </link>

  <joint name="elbow_joint" type="revolute">
    <parent link="upper_arm_link"/>
    <child link="forearm_link"/>
    <origin xyz="0 0 0.42"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.8" upper="2.8" velocity="3.0" effort="150"/>
  </joint>
  <link name="forearm_link">
    <inertial>
      <origin xyz="0 0.02 0.20"/>
      <mass value="2.5"/>
      <inertia ixx="0.03433" iyy="0.03433" izz="0.002" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0.02 0.20"/>
      <geometry><cylinder radius="0.04" length="0.4"/></geometry>
      <material name="orange"/>
    </visual>
    <collision>
      <origin xyz="0 0.02 0.20"/>
      <geometry><cylinder radius="0.04" length="0.4"/></geometry>
    </collision>
  </link>

  <joint name="wrist_1_joint" type="revolute">
    <parent link="forearm_link"/>
    <child link="wrist_1_link"/>
    <origin xyz="0 0 0.40"/>
    <axis xyz="0 1 0"/>
    <limit lower="-6.28" upper="6.28" velocity="3.0" effort="30"/>
  </joint>
  <link name="wrist_1_link">
    <inertial>
      <origin xyz="0 0.11 0"/>
      <mass value="1.2"/>
      <inertia ixx="0.00148" iyy="0.00096" izz="0.00148" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0.11 0" rpy="1.570796326795 0 0"/>
      <geometry><cylinder radius="0.04" length="0.1"/></geometry>
      <material name="grey"/>
    </visual>
    <collision>
      <origin xyz="0 0.11 0" rpy="1.570796326795 0 0"/>
      <geometry><cylinder radius="0.04" length="0.1"/></geometry>
    </collision>
  </link>

  <joint name="wrist_2_joint" type="revolute">
    <parent link="wrist_1_link"/>
    <child link="wrist_2_link"/>
    <origin xyz="0 0.12 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-6.28" upper="6.28" velocity="3.0" effort="30"/>
  </joint>
  <link name="wrist_2_link">
    <inertial>
      <origin xyz="0 0 0.09"/>
      <mass value="1.2"/>
      <inertia ixx="0.00148" iyy="0.00148" izz="0.00096" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.09"/>
      <geometry><cylinder radius="0.04" length="0.1"/></geometry>
      <material name="orange"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.09"/>
      <geometry><cylinder radius="0.04" length="0.1"/></geometry>
    </collision>
  </link>

  <joint name="wrist_3_joint" type="revolute">
    <parent link="wrist_2_link"/>
    <child link="wrist_3_link"/>
    <origin xyz="0 0 0.10"/>
    <axis xyz="0 1 0"/>
    <limit lower="-6.28" upper="6.28" velocity="3.0" effort="30"/>
  </joint>
  <link name="wrist_3_link">
    <inertial>
      <origin xyz="0 0.07 0"/>
      <mass value="0.3"/>
      <inertia ixx="0.0001819" iyy="0.0001838" izz="0.0001819" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0.07 0" rpy="1.570796326795 0 0"/>
      <geometry><cylinder radius="0.035" length="0.06"/></geometry>
      <material name="grey"/>
    </visual>
    <collision>
      <origin xyz="0 0.07 0" rpy="1.570796326795 0 0"/>
      <geometry><cylinder radius="0.035" length="0.06"/></geometry>
    </collision>
  </link>

  <joint name="flange_joint" type="fixed">
    <parent link="wrist_3_link"/>
    <child link="tool0"/>
    <origin xyz="0 0.10 0" rpy="-1.570796326795 0 0"/>
  </joint>
  <link name="tool0"/>
</robot>
