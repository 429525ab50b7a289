"""Moves messages to and from a `SimulatedArm`."""

from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

from auq_ros.errors import AuqError
from auq_ros.nodes import qos
from auq_ros.nodes.declare import declare_parameters
from auq_ros.nodes.diagnostics import Diagnostics, Level, Status
from auq_ros.nodes.inputs import Input
from auq_ros.nodes.messages import stamp_from_nanoseconds, to_pose_stamped
from auq_ros.nodes.sim.parameters import SimParameters
from auq_ros.share import share_path
from auq_ros.sim.arm import SimulatedArm

_RUNNING = Status(Level.OK, "running", "The simulated arm is running.", {})


class SimNode(Node):
    """`joint_velocity_cmd` in; `joint_states`, `hand_pose` and `robot_description` out."""

    def __init__(self) -> None:
        super().__init__("sim")
        parameters = declare_parameters(self, SimParameters)
        urdf = share_path("urdf/arm.urdf").read_text(encoding="utf-8")
        self._arm = SimulatedArm(urdf, parameters.initial_positions)
        self._time_ns = self.get_clock().now().nanoseconds
        self._state = _RUNNING
        self._joint_states = self.create_publisher(JointState, "joint_states", qos.reliable(10))
        self._hand_poses = self.create_publisher(PoseStamped, "hand_pose", qos.reliable(10))
        self.create_publisher(String, "robot_description", qos.LATCHED).publish(String(data=urdf))
        Input(self, Float64MultiArray, "joint_velocity_cmd", self._on_command, depth=1)
        self._diagnostics = Diagnostics(self, lambda: self._state)
        self.create_timer(1.0 / parameters.rate, self._publish)

    def _catch_up(self) -> None:
        before, self._time_ns = self._time_ns, self.get_clock().now().nanoseconds
        self._arm.advance(max(0, self._time_ns - before) * 1e-9)

    def _on_command(self, message: Float64MultiArray) -> None:
        self._catch_up()
        try:
            self._arm.command(message.data)
            self._state = _RUNNING
        except AuqError as error:
            self._state = Status(Level.ERROR, error.code, error.message, {})

    def _publish(self) -> None:
        self._catch_up()
        arm = self._arm
        state = JointState(
            name=arm.chain.joints, position=arm.positions.tolist(), velocity=arm.velocities.tolist()
        )
        state.header.stamp = stamp_from_nanoseconds(self._time_ns)
        self._joint_states.publish(state)
        self._hand_poses.publish(
            to_pose_stamped(arm.hand_pose(), arm.chain.base_frame, self._time_ns)
        )
