"""The executable `story_node`."""

from auq_ros.nodes.runner import run_node


def main() -> int:
    """Run the node until it is told to stop."""
    return run_node("auq_ros.nodes.story.node:StoryNode")
