"""auq_demo, as scripts/demo runs it: seven processes over DDS."""

import math
import re
import signal
from pathlib import Path

import pytest

from auq_ros.nodes import messages
from support import cell


def start(ros, *arguments):
    arguments = ["--domain-id", ros.env["ROS_DOMAIN_ID"], *arguments]
    return ros.start("auq_demo", args=arguments)


def children_of(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def is_alive(pid):
    try:
        return "zombie" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def test_the_demo_meets_every_tolerance_without_its_nodes_seeing_the_truth(ros, tmp_path):
    static = cell.collect_static_tf(ros)
    demo = start(ros, "--seed", "7")
    cell.wait_for_stage(ros, "demo", "mapping")
    assert len(children_of(demo)) == 7
    for topic in ("hand", "scene"):
        listeners = ros.node.get_subscriptions_info_by_topic(f"/demo/sim/truth/{topic}")
        assert [listener.node_name for listener in listeners] == ["story"]
    assert demo.wait(cell.STORY_TIMEOUT) == 0
    cell.assert_passed(demo.output)

    (link,) = static[-1].transforms
    assert (link.header.frame_id, link.child_frame_id) == ("demo/tool0", "demo/camera")
    found = messages.from_transform_stamped(link)
    cell.assert_near(found, cell.SCENE.camera_in_hand, 0.001, math.radians(0.1))
    shown = re.search(r"read from TF +(\S+)", demo.output)[1]
    assert float(shown) == pytest.approx(1e3 * link.transform.translation.x, abs=0.006)
    assert demo.output.count("off by") >= 3
    assert (tmp_path / "auq_demo.png").stat().st_size > 10_000


def test_a_missed_tolerance_fails_the_demo(ros, tmp_path):
    (tmp_path / "short.yaml").write_text("/**/story: {ros__parameters: {time_limit: 0.5}}")
    demo = start(ros, "--params-file", "short.yaml", "--picture", "")
    assert demo.wait(cell.STORY_TIMEOUT) == 1
    assert "MISSED" in demo.output and "Time ran out while calibrating" in demo.output
    assert not list(tmp_path.glob("*.png"))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_no_node_outlives_the_demo(ros, number, status):
    demo = ros.start("auq_demo")
    ros.wait_until(lambda: "Waiting for" in demo.output, "the story", cell.STORY_TIMEOUT)
    nodes = children_of(demo)
    assert len(nodes) == 7 and demo.stop(number) == status and "Traceback" not in demo.output
    ros.wait_until(lambda: not any(map(is_alive, nodes)), "the nodes to end")
    assert f"ROS_DOMAIN_ID={ros.env['ROS_DOMAIN_ID']}," not in demo.output


def test_a_node_that_cannot_start_is_named_with_its_reason(ros):
    demo = start(ros, "--seed", "-1")
    assert demo.wait(cell.STORY_TIMEOUT) == 2
    assert "sim_node ended with status 2" in demo.output and "seed" in demo.output


def test_self_drive_does_not_start_without_a_box(ros):
    node = ros.start("self_drive_node")
    assert node.wait() == 2 and "no_workspace" in node.output
