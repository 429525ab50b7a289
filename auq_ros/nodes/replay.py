"""The executable `auq_replay`."""

from auq_ros.nodes.runner import run_program


def main() -> int:
    """Publish two pose files."""
    return run_program("auq_ros.nodes.calibration.player:play")
