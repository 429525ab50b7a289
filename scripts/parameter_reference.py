"""Print docs/parameters.md from the nodes' parameter classes."""

import importlib
from pathlib import Path

import auq_ros
from auq_ros.nodes.parameters import markdown_table

_INTRODUCTION = """\
# Parameters

Metres, radians and seconds. "Live" parameters can be changed with `ros2 param set`, and a bad value
is rejected with the reason. `scripts/parameter_reference.py` writes this page from the code.
"""


def main() -> None:
    """A table for each package in `nodes/` that has parameters."""
    print(_INTRODUCTION, end="")
    for path in sorted(Path(auq_ros.__file__).parent.glob("nodes/*/parameters.py")):
        node = path.parent.name
        module = importlib.import_module(f"auq_ros.nodes.{node}.parameters")
        schema = getattr(module, f"{node.title().replace('_', '')}Parameters")
        print(f"\n## {node}_node\n\n{markdown_table(schema)}", end="")


if __name__ == "__main__":
    main()
