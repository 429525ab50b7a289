"""Which columns of a table make up a pose."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from auq_ros.errors import AuqError
from auq_ros.formats.tables.column_names import Meaning, meaning_of
from auq_ros.formats.tables.header import NAME_THE_COLUMNS, Header
from auq_ros.formats.text import PathLike, bad_file, quoted

Form = Literal["quaternion", "matrix", "rotvec", "euler"]


@dataclass(frozen=True)
class Rotation:
    """One way to write a rotation."""

    form: Form
    roles: tuple[str, ...]
    sequence: str = ""
    """For Euler angles: lower case about fixed axes, upper case about moving ones."""


AMBIGUOUS_ROTVEC = Rotation("rotvec", ("rx", "ry", "rz"))
"""A rotation vector for UR and OpenCV, but Euler angles for several other makers."""

_SEQUENCES = ["".join(s) for s in itertools.product("xyz", repeat=3) if s[0] != s[1] != s[2]]
_ROTATIONS = (  # in the order of preference, where a file has several
    Rotation("quaternion", ("qx", "qy", "qz", "qw")),
    Rotation("quaternion", ("qx", "qy", "qz", "w")),
    Rotation("quaternion", ("rx", "ry", "rz", "rw")),
    Rotation("quaternion", ("rx", "ry", "rz", "w")),
    Rotation("matrix", tuple(f"m{row}{column}" for row in "012" for column in "012")),
    Rotation("matrix", tuple(f"m{row}{column}" for row in "123" for column in "123")),
    Rotation("rotvec", ("rvx", "rvy", "rvz")),
    Rotation("euler", ("roll", "pitch", "yaw"), "xyz"),
    *(Rotation("euler", (f"{s}1", f"{s}2", f"{s}3"), s.upper()) for s in _SEQUENCES),
    AMBIGUOUS_ROTVEC,
)
_MATRIX_POSITIONS = {"m00": ("m03", "m13", "m23"), "m11": ("m14", "m24", "m34")}
_MATRIX_BOTTOMS = {"m00": ("m30", "m31", "m32", "m33"), "m11": ("m41", "m42", "m43", "m44")}


class Layout:
    """The columns of each role, by a header. Refuses a header that does not give one pose."""

    def __init__(self, header: Header, path: PathLike) -> None:
        self.header = header
        self._path = path
        self._claims: dict[str, list[tuple[int, Meaning]]] = {}
        for index, name in enumerate(header.names):
            if meaning := meaning_of(name):
                self._claims.setdefault(meaning.role, []).append((index, meaning))
        self.rotation = self._find_rotation()
        corner = self.rotation.roles[0]
        self.position = ("x", "y", "z")
        if not self.has(*self.position):
            self.position = _MATRIX_POSITIONS.get(corner, self.position)
        if not self.has(*self.position):
            raise self._lacks(self.position)
        bottom = _MATRIX_BOTTOMS.get(corner, ())
        self.matrix_bottom = bottom if self.has(*bottom) else ()

    def has(self, *roles: str) -> bool:
        """Whether there are columns for all of these."""
        return all(role in self._claims for role in roles)

    def index(self, role: str) -> int:
        """The column of a role."""
        return self._claim(role)[0]

    def factors(
        self, roles: tuple[str, ...], units: Mapping[str, float]
    ) -> tuple[float, ...] | None:
        """What turns these columns into SI units; None where the header does not say."""
        claims = [self._claim(role) for role in roles]
        for index, meaning in claims:
            if meaning.unit and meaning.unit not in units:
                raise self.problem(
                    f"the unit of {quoted(self.header.names[index])} is not known for such a "
                    f"column. Use one of {', '.join(unit for unit in units if len(unit) < 4)}."
                )
        stated = {units[meaning.unit] for _, meaning in claims if meaning.unit}
        if not stated:
            return None
        if all(meaning.unit for _, meaning in claims):
            return tuple(units[meaning.unit] for _, meaning in claims)
        if len(stated) > 1:
            raise self.problem(f"{', '.join(roles)} differ in unit. Give each its own.")
        return (stated.pop(),) * len(roles)

    def problem(self, cause: str) -> AuqError:
        """The refusal of the header, to be raised."""
        if self.header.origin == "caller":
            return AuqError("bad_option", f"In the columns given, {cause}")
        return bad_file(self._path, cause, self.header.line)

    def _claim(self, role: str) -> tuple[int, Meaning]:
        best, *others = sorted(self._claims[role], key=lambda claim: claim[1].doubt)
        if others and others[0][1].doubt == best[1].doubt:
            first, second = (quoted(self.header.names[i].strip()) for i in (best[0], others[0][0]))
            raise self.problem(
                f"{first} and {second} could each be {role}. {NAME_THE_COLUMNS} Put _ for a "
                "column to skip."
            )
        return best

    def _find_rotation(self) -> Rotation:
        for rotation in _ROTATIONS:
            if self.has(*rotation.roles):
                return rotation
        nearest = max(_ROTATIONS, key=lambda rotation: sum(map(self.has, rotation.roles)))
        raise self._lacks(nearest.roles)

    def _lacks(self, roles: tuple[str, ...]) -> AuqError:
        missing = ", ".join(role for role in roles if not self.has(role))
        names = quoted(",".join(name.strip() for name in self.header.names), 100)
        return self.problem(f"there is no {missing} among {names}. {NAME_THE_COLUMNS}")
