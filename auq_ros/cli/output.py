"""What every subcommand prints the same way."""

import json
import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from auq_ros.errors import AuqError, Notice


def print_json(document: Mapping[str, Any]) -> None:
    """Write one strict JSON object to stdout."""
    print(json.dumps(document, allow_nan=False))


def notices_as_json(notices: Iterable[Notice]) -> list[dict[str, str]]:
    """The value of the `warnings` key."""
    return [asdict(notice) for notice in notices]


def print_notices(notices: Iterable[Notice]) -> None:
    """Write warnings for a person to stderr."""
    for notice in notices:
        print(f"warning [{notice.code}]: {notice.message}", file=sys.stderr)


def print_failure(error: AuqError, as_json: bool) -> None:
    """Say why there is no result."""
    if as_json:
        print_json({"status": "error", "error": {"code": error.code, "message": error.message}})
    print(f"error [{error.code}]: {error.message}", file=sys.stderr)
