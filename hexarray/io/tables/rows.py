"""The rows of a table that are cells, with their places, slices and values."""

from __future__ import annotations

import re
from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hexarray.grids.cells import first_repeat
from hexarray.grids.h3_digits import resolutions
from hexarray.io.messages import quoted
from hexarray.io.tables import values
from hexarray.io.tables.batches import Column, Sheet, first_of
from hexarray.io.tables.columns import H3_CELL, TableHints, named_for, simplified
from hexarray.io.tables.notes import cell_rows

#: The column that names the calendar of a model's dates.
CALENDAR = "calendar"

_ROW_NUMBERS = ("id", "fid", "objectid", "index")
_MOST_LISTED = 20


class Slices(NamedTuple):
    """The labels along a dim, and which of them each row has."""

    labels: NDArray
    which: NDArray[np.int32]


class Table:
    """A table of cells.

    Attributes
    ----------
    places : list of str
        The column of IDs, or those of x and y.
    columns : dict
        The columns by their names, in the rows that are cells.
    """

    def __init__(self, sheet: Sheet, hints: TableHints) -> None:
        self.hints, self.sheet = hints, sheet
        self.columns = _named_columns(sheet)
        self._holding_h3 = [n for n, one in self.columns.items() if values.holds_h3(one.head())]
        self.places = self._place_columns()
        kept = cell_rows(self.columns, self.places)
        self.columns = {name: column.only(kept) for name, column in self.columns.items()}
        self._latest: tuple[str, NDArray] | None = None

    @cached_property
    def where(self) -> list[NDArray]:
        """The IDs, or x and y."""
        if len(self.places) == 1:
            return [values.identifiers(self.columns[self.places[0]])]
        return [self.numbers(name) for name in self.places]

    @cached_property
    def slices(self) -> dict[Hashable, Slices]:
        """The columns, such as time, that tell the rows of one cell apart, by their dims."""
        names, time = list(self.columns), self._time_column
        leading = names[: names.index(self.places[0])]
        found: dict[Hashable, Slices] = {}
        repeat = first_repeat(*self.where)
        # A time of its own for each cell is a detail of the measurement, and no slice.
        if time and (
            repeat or time in leading or "time" in self.hints.columns or self._is_constant(time)
        ):
            which, entries = self.columns[time].distinct()
            found["time"] = _sorted(values.times(entries, self._calendar()), which)
            repeat = repeat and self._repeat(found)
        for name in leading:
            if repeat and name != time:
                which, entries = self.columns[name].distinct()
                if 1 < len(entries) <= which.size / 2:
                    found[name] = self._slices_of(name, entries, which)
                    repeat = self._repeat(found)
        if repeat:
            rows = np.arange(self.where[0].size)
            first, second = (self.columns[self.places[0]].at(rows == row).index for row in repeat)
            raise ValueError(
                f"{first.name}s {first[0]} and {second[0]} are duplicates of one cell: keep one, "
                "or name the column that tells them apart with time="
            )
        return found

    @cached_property
    def variables(self) -> list[str]:
        """The columns that hold values."""
        rest = self._other_columns
        numeric = [name for name in rest if values.meant_as_numbers(self.columns[name])]
        if not numeric:
            shown = "".join(f"; {first_of(self.columns[n].head(), slice(1))}" for n in rest[:3])
            raise ValueError(f"the table has no column of plain numbers to use as values{shown}")
        return [name for name in numeric if simplified(name) not in _ROW_NUMBERS] or numeric

    def numbers(self, name: str) -> NDArray:
        """A column as floats."""
        if self._latest is None or self._latest[0] != name:
            others = (one for other, one in self.columns.items() if other != self._time_column)
            column, separator = self.columns[name], self.sheet.separator
            self._latest = name, values.numbers(column, self.hints.decimal, others, separator)
        return self._latest[1]

    def labels(self) -> pd.DataFrame | None:
        """The columns of text, beside ``cell_id`` and the slices, if the cells have IDs."""
        texts = [name for name in self._other_columns if name not in self.variables]
        texts = [name for name in texts if values.is_text(self.columns[name].head())]
        if self.places[1:] or not texts:
            return None
        keys = {dim: one.labels[one.which] for dim, one in self.slices.items()}
        labels = {name: pd.concat(self.columns[name].parts()).array for name in texts}
        return pd.DataFrame(labels | keys | {"cell_id": self.where[0]})

    @cached_property
    def _other_columns(self) -> list[str]:
        taken = {*self.places, *self.slices, *self._holding_h3, self._time_column}
        for role in ("cell", "x", "y"):
            taken |= {*named_for(role, self.columns, TableHints())}
        taken |= {CALENDAR} if self._calendar() else set()
        return [name for name in self.columns if name not in taken]

    @cached_property
    def _time_column(self) -> str | None:
        return self._column_for("time")

    def _calendar(self) -> str | None:
        stated = str(self.columns[CALENDAR].head().iloc[0]) if CALENDAR in self.columns else ""
        known = r"standard|proleptic_gregorian|julian|noleap|all_leap|36[056]_day"
        return stated if re.fullmatch(known, stated) else None

    def _is_constant(self, name: str) -> bool:
        first = self.columns[name].head().iloc[0]
        return all(
            part.nunique() == 1 and first in part.array for part in self.columns[name].parts()
        )

    def _slices_of(self, name: str, entries: pd.Series, which: NDArray) -> Slices:
        if not values.number_like(entries).all():
            return Slices(entries.to_numpy(object).astype(str), which)
        return _sorted(self.numbers(name)[np.unique(which, return_index=True)[1]], which)

    def _repeat(self, slices: dict[Hashable, Slices]) -> tuple[int, int] | None:
        return first_repeat(*self.where, *(one.which for one in slices.values()))

    def _column_for(self, role: str) -> str | None:
        found = named_for(role, self.columns, self.hints)
        if role in self.hints.columns and not found:
            wanted = self.hints.columns[role]
            raise ValueError(f"the table has no column {wanted!r}, only {self._listed()}")
        if found[1:]:
            raise ValueError(
                f"the columns {found[0]!r} and {found[1]!r} may both be the {role}: name one with "
                f"{role}="
            )
        return found[0] if found else None

    def _place_columns(self) -> list[str]:
        stated = self.hints.columns
        if "cell" in stated or not {"x", "y"} & stated.keys():
            if self._holding_h3 and "cell" not in stated:
                return [self._finest_h3()]
            cell = self._column_for("cell")
            # Beside x and y, a column such as "cell" may be no more than a row number.
            planar = [simplified(name) for name in named_for("x", self.columns, self.hints)]
            degrees = all(re.fullmatch("lo?ng?(itude)?", name) for name in planar)
            if cell and ("cell" in stated or (degrees and self._are_ids(cell, planar))):
                return [cell]
        x, y = self._column_for("x"), self._column_for("y")
        if not (x and y):
            raise ValueError(
                f"none of the columns {self._listed()} says where the cells are: name them with "
                "cell=, or with x= and y="
            )
        return [x, y]

    def _finest_h3(self) -> str:
        """Of the columns of H3 IDs, the one that is no parent or copy of another."""
        holding, starts = self._holding_h3, {}
        for name in holding:
            texts = self.columns[name].head().head(50).astype(object).map(str)
            cells = [int(t, 10 if t.isdigit() else 16) for t in texts if H3_CELL.fullmatch(t)]
            starts[name] = (resolutions(np.array(cells, np.int64)).max(initial=-1), cells)
        finest = max(resolution for resolution, _ in starts.values())
        named = [name for name in named_for("cell", self.columns, self.hints) if name in holding]
        candidates = [name for name in holding if starts[name][0] == finest]
        candidates = [name for name in candidates if name in named] or candidates
        if any(starts[name] != starts[candidates[0]] for name in candidates):
            raise ValueError(f"{quoted(candidates)} all hold H3 cells: name one with cell=")
        return candidates[-1]

    def _are_ids(self, name: str, others: list[str]) -> bool:
        """Whether small whole numbers are meant as SMOS's IDs; H3's speak for themselves."""
        column = self.columns[name]
        counted = pd.to_numeric(column.head().head(50), errors="coerce")
        if (counted.dropna() < 10**7).all() and counted.notna().any():
            row_numbers = counted.min() <= 1 and (counted.diff().dropna() == 1).all()
            if row_numbers:  # or all of the globe, whose IDs leap from one diamond to the next
                last = pd.to_numeric(self.sheet.batches[-1].column(column.position), "coerce")
                row_numbers = not last.max() > sum(map(len, self.sheet.batches))
            return simplified(name) in ("cellid", "gridpointid") and not row_numbers
        return not others or counted.notna().any()

    def _listed(self) -> str:
        return quoted(list(self.columns)[:_MOST_LISTED])


def _sorted(labels: NDArray, which: NDArray) -> Slices:
    """Entries that are spelt differently may be one label."""
    codes, distinct = pd.factorize(labels, sort=True)
    return Slices(np.asarray(distinct), codes.astype(np.int32)[which])


def _named_columns(sheet: Sheet) -> dict[str, Column]:
    """Without the empty columns, and the row numbers that pandas and R write with no name."""
    columns = {}
    for position, given in enumerate(sheet.names):
        name = " ".join(given.split())
        if re.fullmatch(r"|Unnamed: \d+", name):
            if not values.holds_h3(sheet.batches[0].column(position)):
                continue
            name = "h3"
        if name in columns:
            raise ValueError(f"two columns are named {name!r}: rename one")
        columns[name] = Column(name, position, sheet.batches)
    return columns
