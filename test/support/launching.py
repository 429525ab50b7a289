"""For launch_testing tests. Importing this skips a test file where launch or tf2_ros is absent."""

import contextlib
import tempfile
from pathlib import Path

import pytest

for _module in ("launch_testing", "launch_ros", "ros2launch", "tf2_ros"):
    pytest.importorskip(_module, reason=f"needs {_module}, from a ROS 2 install")

import launch_ros.actions  # noqa: E402
import launch_testing.actions  # noqa: E402
import launch_testing.asserts  # noqa: E402
import launch_testing.util  # noqa: E402
import tf2_ros  # noqa: E402
from rclpy.time import Time  # noqa: E402

import launch  # noqa: E402
from auq_ros.nodes import messages  # noqa: E402
from auq_ros.share import share_path  # noqa: E402
from support.dds import open_domain  # noqa: E402

post_shutdown_test = launch_testing.post_shutdown_test
assert_exit_codes = launch_testing.asserts.assertExitCodes


def describe(*actions, **named):
    """What `generate_test_description` returns. Tests may ask for `ros`, `tf` and `named`."""
    stack = contextlib.ExitStack()
    ros = stack.enter_context(open_domain(Path(stack.enter_context(tempfile.TemporaryDirectory()))))
    variables = [
        launch.actions.SetEnvironmentVariable(name, ros.env[name])
        for name in ("ROS_DOMAIN_ID", "ROS_HOME")
    ]
    description = [
        launch.actions.SetLaunchConfiguration("sigterm_timeout", "60"),
        launch.actions.RegisterEventHandler(
            launch.event_handlers.OnShutdown(on_shutdown=lambda *_: stack.close())
        ),
        launch.actions.GroupAction([*variables, *actions, *named.values()]),
        launch_testing.util.KeepAliveProc(),
        launch_testing.actions.ReadyToTest(),
    ]
    return launch.LaunchDescription(description), {"ros": ros, "tf": Lookup(ros), **named}


def include(name, **arguments):
    """One of the package's launch files, with arguments that stay its own."""
    source = launch.launch_description_sources.PythonLaunchDescriptionSource(
        str(share_path(f"launch/{name}.launch.py"))
    )
    pairs = [(key, str(value)) for key, value in arguments.items()]
    included = launch.actions.IncludeLaunchDescription(source, launch_arguments=pairs)
    return launch.actions.GroupAction([included])


def command(name, **arguments):
    """`ros2 launch` as a user types it."""
    words = [f"{key}:={value}" for key, value in arguments.items()]
    return ["ros2", "launch", "auq_ros", f"{name}.launch.py", *words]


def ros2_launch(name, env=None, **arguments):
    """For a launch file that shuts down by itself, which would end an including test early."""
    return launch.actions.ExecuteProcess(
        cmd=command(name, **arguments), additional_env=env, output="screen"
    )


def node(executable, package="auq_ros", **options):
    return launch_ros.actions.Node(package=package, executable=executable, **options)


def output_of(proc_output, process):
    return "".join(piece.text.decode(errors="replace") for piece in proc_output[process])


class Lookup:
    """A real tf2_ros Buffer on the probe."""

    def __init__(self, ros):
        self._ros = ros
        self.buffer = tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self.buffer, ros.node)

    def has(self, parent, child):
        return bool(self.buffer.can_transform(parent, child, Time()))

    def __call__(self, parent, child):
        """The newest `child` in `parent`, once there is one."""
        self._ros.wait_until(lambda: self.has(parent, child), f"{parent} -> {child} on TF")
        return messages.from_transform_stamped(self.buffer.lookup_transform(parent, child, Time()))
