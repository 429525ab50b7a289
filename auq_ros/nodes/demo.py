"""The executable `auq_demo`."""

from auq_ros.nodes.runner import run_program


def main() -> int:
    """Run the simulated cell to the end of its story."""
    return run_program("auq_ros.nodes.cell.command:run")
