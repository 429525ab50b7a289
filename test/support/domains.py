"""A ROS domain that nobody else on this machine is using."""

import contextlib
import fcntl
import os
import random
import socket
import tempfile
from pathlib import Path

_IDS = range(1, 102)  # 0 is where a real robot would be; higher ids run into ephemeral ports


@contextlib.contextmanager
def free_domain_id():
    """The lock keeps other test runs away; the port shows nodes that were started by hand."""
    folder = Path(tempfile.gettempdir(), f"auq_ros_domains_{os.getuid()}")
    folder.mkdir(exist_ok=True)
    for domain_id in random.SystemRandom().sample(_IDS, len(_IDS)):
        with (folder / str(domain_id)).open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", 7410 + 250 * domain_id))  # the first participant's
            except OSError:
                continue
            yield domain_id
            return
    raise AssertionError("Every ROS domain is taken")


def keep_discovery_on_localhost():
    """As scripts/run does, for `colcon test`."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
