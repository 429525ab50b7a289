"""The names of a table's columns: from the caller, from a header, or from the table's shape."""

import re
from dataclasses import dataclass
from typing import Literal

from auq_ros.formats.tables.column_names import UNITS, meaning_of
from auq_ros.formats.tables.table import BLANKS, SEPARATORS, Line, Table, as_number, split, trimmed
from auq_ros.formats.text import bad_file, quoted

NAME_THE_COLUMNS = (
    "Name the columns in a header or with --hand-columns or --camera-columns, as in "
    "t,x,y,z,qx,qy,qz,qw or x_mm,y_mm,z_mm,roll_deg,pitch_deg,yaw_deg."
)

_POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]
_STAMPED = ["sec", "nanosec", "frame_id"]
_USUAL = {7: _POSE, 8: ["t", *_POSE]}
_ECHOED = {  # `ros2 topic echo --csv` prints no header
    10: [*_STAMPED, *_POSE],  # PoseStamped
    11: [*_STAMPED, "child_frame_id", *_POSE],  # TransformStamped
    46: [*_STAMPED, *_POSE, *[""] * 36],  # PoseWithCovarianceStamped
    89: [*_STAMPED, "child_frame_id", *_POSE, *[""] * 78],  # Odometry
}
_SHORTHANDS = {
    name: [f"m{row}{column}" for row in range(1, rows + 1) for column in range(1, 5)]
    for name, rows in (("matrix", 4), ("matrix3x4", 3))
}
_LABEL = re.compile(r"^\s*[\w ]{1,30}:\s")
_FEWEST_NAMES = 6
_REACH = 100  # lines above the data in which to look


@dataclass(frozen=True)
class Header:
    """A name for every column."""

    names: list[str]
    origin: Literal["caller", "file", "shape"]
    line: int | None = None


def find_header(table: Table, columns: str | None) -> Header:
    """`columns` stands in for whatever header the file has."""
    cells = trimmed(table.cells(0))
    if columns is not None:
        names = split(columns, "," if "," in columns else BLANKS)
        names = [part for name in names for part in _SHORTHANDS.get(name.strip().lower(), [name])]
        return Header(names, "caller")
    offers = {line: _names_in(line, table.separator, len(cells)) for line in table.above[-_REACH:]}
    if any(offers.values()):
        line = max(offers, key=lambda line: _merit(line, offers[line]))
        below = table.above[table.above.index(line) + 1 :]
        return Header(_with_units(table, offers[line], below), "file", line.number)
    for line in [line for line in table.above if not line.is_comment][-1:]:
        if table.separator != BLANKS and len(trimmed(split(line.text, table.separator))) > 5:
            return Header(trimmed(split(line.text, table.separator)), "file", line.number)
    if len(cells) in _ECHOED and as_number(cells[2]) is None:
        return Header(_ECHOED[len(cells)], "file")
    if len(cells) not in _USUAL:
        raise table.problem(
            0,
            f"there are {len(cells)} values here, and without a header there have to be 7 or 8. "
            + NAME_THE_COLUMNS,
        )
    return Header(_USUAL[len(cells)], "shape")


def _merit(line: Line, names: list[str]) -> tuple[int, bool, int]:
    """Of lines that name enough columns, a real one beats a comment, and the lowest the rest."""
    known = sum(meaning_of(name) is not None for name in names)
    return min(known, _FEWEST_NAMES), not line.is_comment, line.number


def _names_in(line: Line, separator: str, width: int) -> list[str]:
    """Nothing unless the line names a pose. A comment may do so amid other words."""
    text = _LABEL.sub("", line.text) if line.is_comment else line.text
    for candidate in (separator, *SEPARATORS):
        names = trimmed(split(text, candidate))
        known = [name for name in names if meaning_of(name)]
        is_prose = line.is_comment or separator != candidate
        if len(known) < (_FEWEST_NAMES if is_prose else 3):
            continue
        if not is_prose or len(names) == width:
            return names
        if [name.strip().lower() for name in known[:7]] == _POSE:  # it only says the usual
            return []
        return known if len(known) == width else names
    return []


def _with_units(table: Table, names: list[str], below: list[Line]) -> list[str]:
    """A row of units may stand between the header and the data, and nothing else."""
    for line in below:
        units = [cell.strip(" []()-").lower() for cell in split(line.text, table.separator)]
        units = [unit.replace("°", "deg") for unit in trimmed(units)]
        if len(units) <= len(names) and sum(unit in UNITS for unit in units) >= min(len(units), 3):
            units += [""] * (len(names) - len(units))
            names = [f"{n} [{unit}]" if unit else n for n, unit in zip(names, units, strict=True)]
        elif not line.is_comment:
            raise bad_file(
                table.path,
                f"{quoted(line.text)} is neither a pose nor a row of known units, such as s, m, mm "
                "and deg. Mend or remove it.",
                line.number,
            )
    return names
