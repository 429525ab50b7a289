"""Watch the simulated cell from outside, or play an arm and its detector."""

from geometry_msgs.msg import PoseStamped
from tf2_msgs.msg import TFMessage

from auq_ros import algebra
from auq_ros.nodes import messages, qos
from auq_ros.share import share_path
from auq_ros.sim.scene import Scene

SCENE = Scene.from_world(share_path("worlds/cell.sdf").read_text(encoding="utf-8"))
STORY_TIMEOUT = 600.0


def wait_for_stage(ros, namespace, *stages):
    """Wait until the story has been in one of these stages."""

    def reached():
        return any(status.code in stages for status in ros.statuses(f"{namespace}/story"))

    ros.wait_until(reached, f"the story to be {stages}", STORY_TIMEOUT)


def collect_static_tf(ros):
    return ros.collect(TFMessage, "/tf_static", qos.latched(100))


def pose_sender(ros, topic, frame, **options):
    publisher = ros.publisher(PoseStamped, topic, **options)
    return lambda pose, stamp: publisher.publish(messages.to_pose_stamped(pose, frame, stamp))


def calibrate(ros, namespace, rig, send_hand, send_detection):
    """Play the rig's motion, five times as fast as it is stamped, until it has converged."""
    stamps = iter(range(10**12, 10**13, 50_000_000))

    def step():
        stamp = next(stamps)
        hand = rig.hand_at(1e-9 * stamp)
        send_hand(hand, stamp)
        send_detection(rig.detect(hand), stamp)

    timer = ros.every(0.01, step)
    node = f"{namespace}/calibration"
    ros.wait_for_status(node, where=lambda status: status.values["converged"] == "true")
    timer.cancel()


def assert_near(found, truth, metres, radians):
    apart = algebra.distance(found, truth)
    assert apart[0] < metres and apart[1] < radians, f"{apart} metres and radians apart"


def assert_passed(output):
    assert output.count("   ok\n") == 5 and "Traceback" not in output, output
