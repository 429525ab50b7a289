"""What stands in the cell, and what its frames are called."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from auq_ros import algebra
from auq_ros.algebra import Array

CALIBRATION_TAG = "tag_0"
SERVO_TAG = "tag_6"


@dataclass(frozen=True, eq=False)
class Scene:
    """The truth that the nodes have to find."""

    camera_in_hand: Array
    tags_in_base: Mapping[str, Array]

    @classmethod
    def from_world(cls, sdf: str) -> "Scene":
        """The scene of worlds/cell.sdf."""
        world = ElementTree.fromstring(sdf)
        tags = {
            tag.findtext("name", ""): _pose_of(tag)
            for tag in world.iterfind("world/model[@name='tags']/include")
        }
        (camera,) = world.iterfind("world/model[@name='arm']/link[@name='camera']")
        return cls(_pose_of(camera), tags)


@dataclass(frozen=True)
class CellFrames:
    """Names on TF, which all cells share: so each has a prefix of its own."""

    prefix: str = ""

    def of(self, name: str) -> str:
        """The frame of a link or a tag."""
        return self.prefix + name

    def mapped(self, tag: str) -> str:
        """The frame under which `slam_node` broadcasts a tag."""
        return f"{self.of('map')}/{self.of(tag)}"

    def on_links(self, urdf: str) -> str:
        """The URDF with its links so named."""
        link = r'(<link name="|<(?:parent|child) link=")'
        return re.sub(link, lambda match: match[1] + self.prefix, urdf)

    @classmethod
    def in_namespace(cls, namespace: str) -> "CellFrames":
        """`/left` gives `left/tool0`."""
        name = namespace.strip("/")
        return cls(f"{name}/" if name else "")


def _pose_of(element: ElementTree.Element) -> Array:
    *position, roll, pitch, yaw = map(float, element.findtext("pose", "").split())
    turns = algebra.from_position_rotvec(np.zeros((3, 3)), np.diag([roll, pitch, yaw]))
    return algebra.compose(algebra.from_position_rotvec(position, np.zeros(3)), *turns[::-1])
