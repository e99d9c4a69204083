"""Which columns of a table say where and when."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

#: An H3 cell in hexadecimal or decimal digits.
H3_CELL = re.compile(r"(?:0x)?0?8[0-9a-f]{14}|[56]\d{17}", re.IGNORECASE)

#: The attr, in JSON, that says how an image's table named its cells, if not as `to_points` does.
SOURCE_TABLE = "source_table"

_DECIMAL_MARKS = {None: None, ".": ".", ",": ",", "point": ".", "comma": ","}

# For each role, patterns of names from the surest to the least sure.
_NAMES = {
    "cell": (
        r"h3(index|id|cells?|cellid|address|res\d*|r?\d+)?",
        r"(cell|hex|hexagon|gridpoint)(ids?|index)",
        r"cells?|hex|hexagon",
    ),
    "x": (
        r"x(coord|coordinate|m|km)?|(point|pos|pix|centroid)x",
        "easting",
        "lon|lng|long|longitude",
    ),
    "y": (r"y(coord|coordinate|m|km)?|(point|pos|pix|centroid)y", "northing", "lat|latitude"),
    "time": ("time|datetime|timestamp", "date|day", "month|year"),
}


@dataclass(frozen=True)
class TableHints:
    """What the user has said about a table.

    Attributes
    ----------
    columns : mapping
        Names of columns by their roles: ``cell``, ``x``, ``y`` and ``time``.
    decimal : {".", ",", None}
    h3_resolution : int or None
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    h3_resolution: int | None = None

    @classmethod
    def of(
        cls, cell: Any, x: Any, y: Any, time: Any, decimal: str | None, h3_resolution: int | None
    ) -> TableHints:
        """The hints that the arguments of `hexarray.read` give."""
        if decimal not in _DECIMAL_MARKS:
            raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
        named = {"cell": cell, "x": x, "y": y, "time": time}
        columns = {role: str(name) for role, name in named.items() if name not in (None, "")}
        return cls(columns, _DECIMAL_MARKS[decimal], h3_resolution)


def simplified(name: str) -> str:
    """A name without its case, spaces, punctuation and units in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", name.casefold())


def find_name(wanted: str, names: Iterable[str]) -> str | None:
    """The name that is `wanted`, or else the only one that is so in another spelling."""
    names = list(names)
    if wanted in names:
        return wanted
    alike = [name for name in names if simplified(name) == simplified(wanted) != ""]
    return alike[0] if len(alike) == 1 else None


def named_for(role: str, names: Iterable[str], hints: TableHints) -> list[str]:
    """The names that fit a role best: more than one if the table is ambiguous."""
    names = list(names)
    if role in hints.columns:
        return [name for name in [find_name(hints.columns[role], names)] if name]
    fitting = ([n for n in names if re.fullmatch(one, simplified(n))] for one in _NAMES[role])
    return next(filter(None, fitting), [])


def names_places(names: Iterable[str], hints: TableHints) -> bool:
    """Whether a row reads as the header of a table of cells."""
    cell, x, y = (named_for(role, names, hints) for role in ("cell", "x", "y"))
    return bool(cell or (x and y))
