"""The rows of a table that are cells, with their places, slices and values."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable
from functools import cached_property
from pathlib import Path

import pandas as pd
from numpy.typing import NDArray

from hexarray._extras import require
from hexarray.cli.tables import values
from hexarray.cli.tables.columns import H3_CELL, TableHints, named_for, simplified
from hexarray.cli.tables.text import read_text_table
from hexarray.grids.cells import first_repeat

_SUMMARY = r"(?:grand |sub-?)?(?:totals?|sum|summe|gesamt|mean|average)\b.*"
_ROW_NUMBERS = ("id", "fid", "objectid", "index")
_ID_LIKE = r"(?:0x)?[0-9][0-9a-z.,+]*"


class Table:
    """A CSV or Parquet file of cells.

    Attributes
    ----------
    places : list of str
        The column of IDs, or those of x and y.
    """

    def __init__(self, path: Path, hints: TableHints, *, parquet: bool) -> None:
        self._hints = hints
        frame, self._separator = (_parquet(path), ",") if parquet else read_text_table(path, hints)
        self._frame = _named_columns(frame)
        self.places = self._place_columns()
        self._frame = self._frame[self._cell_rows()]

    @cached_property
    def where(self) -> list[NDArray]:
        """The IDs, or x and y."""
        if len(self.places) == 1:
            return [values.identifiers(self._frame[self.places[0]])]
        return [self.numbers(name) for name in self.places]

    @cached_property
    def slices(self) -> dict[Hashable, NDArray]:
        """The columns, such as time, that tell the rows of one cell apart, by their dims."""
        frame, names = self._frame, list(self._frame.columns)
        repeats = first_repeat(*self.where) is not None
        leading = names[: names.index(self.places[0])]
        found: dict[Hashable, NDArray] = {}
        time = self._time_column
        # A time of its own for each cell is a detail of the measurement, and no slice.
        if time and (
            repeats
            or time in leading
            or "time" in self._hints.columns
            or frame[time].nunique() == 1
        ):
            found["time"] = values.times(frame[time])
        for name in leading:
            if self._repeat(found) and name != time and 1 < frame[name].nunique() <= len(frame) / 2:
                numeric = values.number_like(frame[name]).all()
                found[name] = self.numbers(name) if numeric else frame[name].to_numpy(str)
        if repeat := self._repeat(found):
            first, second = frame.index[list(repeat)]
            raise ValueError(
                f"{frame.index.name}s {first} and {second} are duplicates of one cell: keep one, "
                "or name the column that tells them apart with --time-column"
            )
        return found

    @cached_property
    def variables(self) -> list[str]:
        """The columns that hold values."""
        taken = {*self.places, *self.slices, self._time_column}
        for role in ("cell", "x", "y"):
            taken |= {*named_for(role, self._frame.columns, TableHints())}
        rest = [name for name in self._frame.columns if name not in taken]
        numeric = [name for name in rest if values.meant_as_numbers(self._frame[name])]
        if not numeric:
            shown = "".join(
                f"; {values.first_of(self._frame[name], slice(1))}" for name in rest[:3]
            )
            raise ValueError(f"the table has no column of plain numbers to use as values{shown}")
        return [name for name in numeric if simplified(name) not in _ROW_NUMBERS] or numeric

    def numbers(self, name: str) -> NDArray:
        """A column as floats."""
        others = (column for other, column in self._frame.items() if other != self._time_column)
        return values.numbers(self._frame[name], self._hints.decimal, others, self._separator)

    def first_place(self, where: NDArray) -> str:
        """The start of a message on the first row at which `where` is true."""
        return values.first_of(self._frame[self.places[0]], where)

    @cached_property
    def _time_column(self) -> str | None:
        return self._column_for("time")

    def _repeat(self, slices: dict[Hashable, NDArray]) -> tuple[int, int] | None:
        return first_repeat(*self.where, *(pd.factorize(one)[0] for one in slices.values()))

    def _column_for(self, role: str) -> str | None:
        found = named_for(role, self._frame.columns, self._hints)
        if role in self._hints.columns and not found:
            wanted = self._hints.columns[role]
            raise ValueError(f"the table has no column {wanted!r}, only {self._listed()}")
        if found[1:]:
            raise ValueError(
                f"the columns {found[0]!r} and {found[1]!r} may both be the {role}: name one with "
                f"--{role}-column"
            )
        return found[0] if found else None

    def _place_columns(self) -> list[str]:
        stated = self._hints.columns
        if "cell" in stated or not {"x", "y"} & stated.keys():
            holding = [name for name, column in self._frame.items() if _holds_h3(column)]
            cell = self._column_for("cell")
            if holding and "cell" not in stated and cell not in holding:
                if holding[1:]:
                    raise ValueError(f"{holding} all hold H3 cells: name one with --cell-column")
                return holding
            # Beside x and y, a column such as "cell" may be no more than a row number.
            planar = [simplified(name) for name in named_for("x", self._frame, self._hints)]
            degrees = all(re.fullmatch("lo?ng?(itude)?", name) for name in planar)
            if cell and ("cell" in stated or holding or (degrees and self._are_ids(cell, planar))):
                return [cell]
        x, y = self._column_for("x"), self._column_for("y")
        if not (x and y):
            raise ValueError(
                f"none of the columns {self._listed()} says where the cells are: name them with "
                "--cell-column, or with --x-column and --y-column"
            )
        return [x, y]

    def _are_ids(self, name: str, others: list[str]) -> bool:
        """Whether small whole numbers are meant as SMOS's IDs; H3's speak for themselves."""
        counted = pd.to_numeric(self._frame[name].head(50), errors="coerce")
        if (counted.dropna() < 10**7).all() and counted.notna().any():
            row_numbers = counted.min() <= 1 and (counted.diff().dropna() == 1).all()
            return simplified(name) in ("cellid", "gridpointid") and not row_numbers
        return not others or counted.notna().any()

    def _cell_rows(self) -> pd.Series:
        """False at a line of units below the header, and at totals and notes."""
        frame = self._frame
        if len(self.places) == 1:
            placed = frame[self.places[0]].astype(str).str.fullmatch(_ID_LIKE, case=False)
        else:
            placed = values.number_like(frame[self.places[0]]) & values.number_like(
                frame[self.places[1]]
            )
        placed = placed.fillna(False).astype(bool)
        summary = pd.Series(False, frame.index)
        if values.is_text(first := frame.iloc[:, 0]):
            summary = first.str.fullmatch(_SUMMARY, case=False)
            # A label such as "mean" that many cells carry is data.
            summary &= ~placed | (summary.sum() == 1 and summary.iloc[-1])
        kept = placed & ~summary
        if not kept.any():
            raise ValueError(f"{self.first_place(~kept)}, and no row says where its cell is")
        numbered = pd.Series(False, frame.index)
        for _, column in frame[~kept].items():
            numbered[column.index[values.number_like(column)]] = True
        below = frame.index > frame.index[kept][-1]
        if (lost := numbered & ~summary & ~below).any():
            name = next(
                (n for n in self.places if not values.number_like(frame[n][lost]).iloc[0]),
                self.places[0],
            )
            raise ValueError(
                f"{values.first_of(frame[name], lost)}, so its cell has no place: mend or delete it"
            )
        if (doubtful := numbered & ~summary).any():
            warnings.warn(f"{self.first_place(doubtful)}, and is left out as a note", stacklevel=1)
        return kept

    def _listed(self) -> str:
        return ", ".join(f"{name!r:.40}" for name in self._frame.columns[:20])


def _holds_h3(column: pd.Series) -> bool:
    pattern = f"{H3_CELL.pattern}|{values.ROUNDED_CELL}"
    sample = column.head(50).astype(str).str.fullmatch(pattern, case=False)
    return bool(sample.fillna(False).mean() >= 0.5)


def _named_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the empty columns, and the row numbers that pandas and R write with no name."""
    frame.columns = [" ".join(str(name).split()) for name in frame.columns]
    for position, name in enumerate(frame.columns):
        if not name and _holds_h3(frame.iloc[:, position]):
            frame.columns = [*frame.columns[:position], "h3", *frame.columns[position + 1 :]]
    frame = frame.loc[:, [not re.fullmatch(r"|Unnamed: \d+", name) for name in frame.columns]]
    if (twice := frame.columns.duplicated()).any():
        raise ValueError(f"two columns are named {frame.columns[twice][0]!r}: rename one")
    return frame


def _parquet(path: Path) -> pd.DataFrame:
    parquet = require("pyarrow.parquet", "parquet")
    # Without nullable types, one missing ID would turn all of them into floats.
    frame = parquet.read_table(path).to_pandas(ignore_metadata=True, types_mapper=pd.ArrowDtype)
    if frame.empty:
        raise ValueError("the table has no rows")
    frame = frame.rename(columns={"__index_level_0__": ""})
    for name, column in frame.items():
        if column.dtype.kind not in "biufM":
            text = column.astype(object).map(lambda entry: str(entry).strip(), na_action="ignore")
            frame[name] = text.fillna("").astype(str)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
