"""The rows of a table that are no cells: a line of units, totals and notes."""

from __future__ import annotations

import warnings
from functools import reduce
from operator import and_, or_

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hexarray.io.tables import values
from hexarray.io.tables.batches import Column, Shortcut

_SUMMARY = r"(?:grand |sub-?)?(?:totals?|sum|summe|gesamt|mean|average)\b.*"
_ID_LIKE = r"(?:0x)?[0-9][0-9a-z.,+]*"

# A spreadsheet shows a total or a mean with few digits.
_SHOWN_PRECISION = 5e-3


def cell_rows(columns: dict[str, Column], places: list[str]) -> NDArray[np.bool_]:
    """True at the rows that have a place. Numbers that would be lost without one are refused."""
    place = columns[places[0]]
    if places[1:]:
        plain = Shortcut("|".join(values.PLAIN_NUMBER.values()))
        placed = reduce(and_, (columns[name].each(values.number_like, plain) for name in places))
    else:
        placed = place.each(_id_like, Shortcut("[0-9][0-9a-zA-Z]*+"))
    if not placed.any():
        raise ValueError(f"{place.first(~placed)}, and no row says where its cell is")
    first = next(iter(columns.values()))
    if places[1:] and _ends_in_summary(columns, first, placed):
        placed[-1] = False
    if placed.all():
        return placed
    rest = {name: column.only(~placed) for name, column in columns.items()}
    numbered = reduce(or_, (column.each(values.number_like) for column in rest.values()))
    doubtful = numbered & ~rest[first.name].each(_says_summary)
    below = np.flatnonzero(~placed) > np.flatnonzero(placed)[-1]
    if (lost := doubtful & ~below).any():
        unread = (name for name in places if not values.number_like(rest[name].at(lost)).iloc[0])
        raise ValueError(
            f"{rest[next(unread, places[0])].first(lost)}, so its cell has no place: mend or "
            "delete it"
        )
    if doubtful.any():
        warnings.warn(f"{rest[places[0]].first(doubtful)}, and is left out as a note", stacklevel=1)
    return placed


def _id_like(part: pd.Series) -> pd.Series:
    if part.dtype.kind in "iu":
        return part.notna()
    return part.astype(str).str.fullmatch(_ID_LIKE, case=False).fillna(False).astype(bool)


def _says_summary(part: pd.Series) -> pd.Series:
    if not values.is_text(part):
        return pd.Series(False, part.index)
    return part.str.fullmatch(_SUMMARY, case=False)


def _ends_in_summary(columns: dict[str, Column], first: Column, placed: NDArray) -> bool:
    """Whether a last row that is labelled as a total has the others' totals, of x and y too.

    "Average" may as well be the class of a cell.
    """
    last = np.zeros(placed.size, bool)
    last[-1] = True
    if not placed[-1] or placed.sum() < 3 or not _says_summary(first.only(last).head()).all():
        return False
    for column in columns.values():
        if values.number_like(column.only(last).head()).all():
            try:
                *others, own = values.numbers(column.only(placed), None, columns.values(), ",")
            except ValueError:
                continue
            totals = np.array([np.nansum(others), np.nanmean(others)])
            if not np.isclose(own, totals, _SHOWN_PRECISION, _SHOWN_PRECISION).any():
                return False
    warnings.warn(f"{first.first(last)}, and is left out as a summary", stacklevel=1)
    return True
