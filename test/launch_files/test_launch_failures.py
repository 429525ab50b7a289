"""`ros2 launch` has to fail, and say why."""

import pytest

from support import launching  # isort: split

from support.cell import STORY_TIMEOUT


def test_a_missed_tolerance_fails_the_launch(ros, tmp_path):
    (tmp_path / "short.yaml").write_text("/**/story: {ros__parameters: {time_limit: 0.5}}")
    demo = ros.start(launching.command("demo", params_file="short.yaml", picture="none"))
    assert demo.wait(STORY_TIMEOUT) == 1 and "MISSED" in demo.output
    assert demo.output.count("process has finished cleanly") == 6


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"self_drive": True, "control": True}, "needs a box"),
        ({"params_file": "misspelt.yaml"}, "There is no file misspelt.yaml"),
        ({"slam": "yes"}, "give true or false"),
        ({"mount": "sideways"}, "eye_in_hand"),
    ],
)
def test_bad_arguments_fail_the_launch(ros, arguments, reason):
    robot = ros.start(launching.command("robot", **arguments))
    assert robot.wait() == 1 and reason in robot.output and "Traceback" not in robot.output


def test_a_single_node_does_not_start_without_its_parameter_file(ros):
    control = ros.start(launching.command("control", params_file="misspelt.yaml"))
    assert control.wait() == 1 and "There is no file misspelt.yaml" in control.output
