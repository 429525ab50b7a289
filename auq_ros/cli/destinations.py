"""Keeping a command from writing over what it reads."""

import os
from collections.abc import Iterable

from auq_ros.errors import AuqError
from auq_ros.formats.text import printable

_BAG_FILES = (".mcap", ".db3", ".zstd", "metadata.yaml")


def check_destinations(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse an output that is an input or another output under any name, or part of a bag."""
    taken = [file for path in inputs if path for file in (path, *_bag_files(path))]
    for output in outputs:
        if output is None:
            continue
        if any(_same_file(output, other) for other in taken):
            raise AuqError(
                "bad_option",
                f"{printable(output)} is also an input or another output of this command, and "
                "would be overwritten. Choose another name.",
            )
        taken.append(output)


def _bag_files(path: str) -> list[str]:
    folder = (os.path.dirname(path) or ".") if path.endswith(_BAG_FILES) else path
    try:
        return [os.path.join(folder, n) for n in os.listdir(folder) if n.endswith(_BAG_FILES)]
    except OSError:
        return []


def _same_file(first: str, second: str) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)
