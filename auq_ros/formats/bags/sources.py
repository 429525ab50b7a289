"""Which poses of a bag are the hand's, and which the camera's."""

import re
from dataclasses import replace
from functools import cached_property

from auq_ros.calibration.options import CalibrationOptions
from auq_ros.errors import AuqError
from auq_ros.formats.bags.reader import Bag
from auq_ros.formats.bags.tree import RecordedTree, poses_of
from auq_ros.formats.recording import PoseSource
from auq_ros.formats.saved import Frames
from auq_ros.formats.text import PathLike, bad_file, printable

_HINTS = {
    "hand": re.compile(r"hand|tcp|tool|flange|effector|robot|(?<![a-z])(ee|eef|arm)(?![a-z])"),
    "camera": re.compile(r"cam|aruco|marker|tag(?![a-z])|board|detect|fiducial"),
}
_OTHER = {"hand": "camera", "camera": "hand"}
_FRAME_FLAGS = {
    "hand": "--base-frame and --hand-frame",
    "camera": "--camera-frame and --target-frame",
}
_LISTED = 20


def read_bag_sources(
    path: PathLike,
    frames: Frames,
    hand_topic: str | None,
    camera_topic: str | None,
    options: CalibrationOptions,
) -> tuple[PoseSource, PoseSource]:
    """Each from its topic if given, else from TF if both its frames are, else by topic names."""
    chooser = _Chooser(Bag(path))
    camera_ends = (frames.camera, frames.target)
    if options.camera_pose_is == "camera_in_target":
        camera_ends = (frames.target, frames.camera)
    ends = {"hand": (frames.base, frames.hand), "camera": camera_ends}
    topics = {
        side: chooser.existing(topic)
        for side, topic in (("hand", hand_topic), ("camera", camera_topic))
        if topic
    }
    on_tf = {side: chooser.on_tf(*ends[side]) for side in ends if side not in topics}
    for side in [side for side, source in on_tf.items() if source is None]:
        topics[side] = chooser.guess(side, topics.get(_OTHER[side]), ends[side])
    if len(set(topics.values())) < len(topics):
        raise AuqError("bad_option", "The hand and the camera have one topic. Give each its own.")
    hand, camera = (on_tf.get(side) or chooser.on_topic(topics[side], ends[side]) for side in ends)
    return replace(hand, name=f"{printable(str(path))}: {hand.name}"), camera


class _Chooser:
    def __init__(self, bag: Bag) -> None:
        self._bag = bag

    @cached_property
    def _tree(self) -> RecordedTree:
        return RecordedTree(self._bag.tracks(self._bag.tf_topics), self._bag.path)

    def existing(self, topic: str) -> str:
        for known in self._bag.pose_topics:
            if known.strip("/") == topic.strip("/"):
                return known
        raise self._unclear(f"it has no pose messages on {printable(topic)}. Choose another topic.")

    def on_tf(self, parent: str, child: str) -> PoseSource | None:
        return self._tree.follow(parent, child) if parent and child else None

    def guess(self, side: str, taken: str | None, ends: tuple[str, str]) -> str:
        """The node's own name for the topic, one that hints at this side, or the only one left."""
        free = [topic for topic in self._bag.pose_topics if topic != taken]
        unclaimed = [topic for topic in free if not _HINTS[_OTHER[side]].search(topic.lower())]
        for candidates in (
            [topic for topic in free if topic.rpartition("/")[2] == f"{side}_pose"],
            [topic for topic in unclaimed if _HINTS[side].search(topic.lower())],
            unclaimed if len(self._bag.pose_topics) <= 2 else [],
            free if taken else [],
        ):
            if len(candidates) == 1:
                return candidates[0]
        finding = f"it does not show which poses are the {side}'s"
        if all(ends):
            finding = f"{ends[0]} and {ends[1]} are not connected on its TF"
        raise self._unclear(f"{finding}. Give --{side}-topic, or {_FRAME_FLAGS[side]} for TF.")

    def on_topic(self, topic: str, ends: tuple[str, str]) -> PoseSource:
        tracks = self._bag.tracks([topic])
        chosen = tracks
        if len(tracks) > 1:
            chosen = [t for t in tracks if ends[0] in ("", t.parent)]
            chosen = [t for t in chosen if ends[1] in ("", t.child) or not t.child]
        if len(chosen) != 1:
            found = _listed([f"{track.parent} -> {track.child or '?'}" for track in tracks])
            raise bad_file(
                self._bag.path,
                f"{printable(topic)} has to carry one frame in one other, and has: {found}. Name "
                "the frames that you mean, or another topic.",
            )
        return poses_of(chosen[0], self._bag.path)

    def _unclear(self, cause: str) -> AuqError:
        topics, links = _listed(self._bag.pose_topics), _listed(self._tree.moving_links())
        return bad_file(self._bag.path, f"{cause} Pose topics: {topics}. Moving on TF: {links}.")


def _listed(names: list[str]) -> str:
    more = ", ..." if len(names) > _LISTED else ""
    return printable(", ".join(names[:_LISTED])) + more or "none"
