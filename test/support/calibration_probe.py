"""The outside of a `calibration_node`, for tests over DDS."""

from geometry_msgs.msg import PoseStamped, TransformStamped
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from auq_ros.nodes import messages, qos


class Probe:
    def __init__(self, ros, **parameters):
        self.ros = ros
        self.static = ros.collect(TFMessage, "/tf_static", qos.latched(100))
        self.transforms = ros.collect(TransformStamped, "calibration/transform", qos.latched(100))
        self._publishers = {}
        self.start(**parameters)

    def start(self, **parameters):
        self.sent = {"hand": 0, "camera": 0}
        self._matched = set()
        self._heard = len(self.ros.statuses("calibration"))
        self.node = self.ros.start("calibration_node", parameters)

    def publish(self, stream, pose, stamp, frame=None):
        frame = frame or {"hand": "base", "camera": "optical"}[stream]
        self.publish_message(stream, messages.to_pose_stamped(pose, frame, round(stamp * 1e9)))

    def publish_message(self, stream, message):
        if stream not in self._publishers:
            self._publishers[stream] = self.ros.publisher(PoseStamped, f"{stream}_pose", wait=False)
        publisher = self._publishers[stream]
        if stream not in self._matched:  # by the node's reliable and best-effort subscription
            self._matched.add(stream)
            self.status()
            self.ros.wait_until(lambda: publisher.get_subscription_count() >= 2, "the node")
        publisher.publish(message)
        self.sent[stream] += 1

    def send(self, hand, camera):
        """Both series flat out, one after the other; returns once the node has them all."""
        for stream, series in (("hand", hand), ("camera", camera)):
            for pose, stamp in zip(series.poses, series.times, strict=True):
                self.publish(stream, pose, stamp)
        return self.caught_up()

    def caught_up(self):
        counts = {f"{stream}_messages": str(count) for stream, count in self.sent.items()}
        return self.status(where=lambda status: counts.items() <= status.values.items())

    def status(self, code=None, where=None):
        """The newest status, once it has `code` among its warnings and satisfies `where`."""
        self.ros.wait_until(lambda: self.ros.statuses("calibration")[self._heard :], "a status")

        def fits(status):
            codes = [status.code, *status.values["warnings"].split(",")]
            return code in (None, *codes) and (where is None or where(status))

        return self.ros.wait_for_status("calibration", where=fits)

    def call(self, name):
        return self.ros.call(Trigger, f"calibration/{name}")

    def on_tf(self, parent="tool0", child="optical"):
        """The newest such transform on /tf_static, or None."""
        found = [
            transform
            for message in self.static
            for transform in message.transforms
            if (transform.header.frame_id, transform.child_frame_id) == (parent, child)
        ]
        return messages.from_transform_stamped(found[-1]) if found else None

    def wait_for_tf(self, condition=lambda pose: True, **frames):
        def fits():
            return self.on_tf(**frames) is not None and condition(self.on_tf(**frames))

        self.ros.wait_until(fits, "the transform")
        return self.on_tf(**frames)
