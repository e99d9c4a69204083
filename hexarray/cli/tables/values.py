"""Numbers, times and IDs from columns of text. What can be read in two ways is not guessed."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hexarray.cli.tables.columns import H3_CELL

#: What a spreadsheet or a float makes of the 18 digits of an H3 cell.
ROUNDED_CELL = r"[56][.,][0-9]+[eE]\+?17"

_SPACES = "[ '’\u00a0\u202f\u2009]"
NUMBER_LIKE = re.compile(f"[-+−–]?[.,]?[0-9](?:[0-9.,]|{_SPACES})*(?:[eE][-+−]?[0-9]+)?")
_MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "none", "nil", "missing"),
    *("nodata", "no data", "nd", "n.d.", "<na>", "\\n", "-", "--", "---", "–", "—", ".", "..", "?"),
    *("#n/a", "#na", "#nv", "#n/d", "#div/0!", "#value!", "#num!", "#null!", "#ref!"),
}
_TRUTHS = {"true": "1", "false": "0"}
_OTHER_MARK = {".": ",", ",": "."}
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_CALENDARS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y"),
    *("%d.%m.%y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)


def is_text(column: pd.Series) -> bool:
    """Whether a column still has to be parsed."""
    return pd.api.types.is_string_dtype(column.dtype)


def missing(column: pd.Series) -> pd.Series:
    """True where a column has no value, in any of the usual spellings."""
    return column.str.lower().isin(_MISSING) if is_text(column) else column.isna()


def number_like(column: pd.Series) -> pd.Series:
    """True where a column holds a number under some convention."""
    if not is_text(column):
        return column.notna() & pd.api.types.is_numeric_dtype(column.dtype)
    return column.str.fullmatch(NUMBER_LIKE.pattern) | column.str.lower().isin(_TRUTHS)


def meant_as_numbers(column: pd.Series) -> bool:
    """Whether most entries are numbers, even if with a unit or a sign that cannot be read."""
    present = column[~missing(column)]
    found = number_like(present)
    if is_text(column):
        found |= present.str.fullmatch(f"[-<>~($€£ ]*{NUMBER_LIKE.pattern}[^0-9]*")
    return bool(found.any() and found.mean() >= 0.5)


def first_of(column: pd.Series, where: pd.Series | NDArray | slice) -> str:
    """The start of a message on the first entry at which `where` is true."""
    line, entry = next(column[where].items())
    return f"{column.index.name} {line} has {str(entry)!r:.60} in the column {column.name!r:.60}"


def decimal_mark(columns: Iterable[pd.Series]) -> str | None:
    """The decimal mark, if some numbers in these columns prove it and none disproves it."""
    proven = set()
    for column in filter(is_text, columns):
        point, comma = (_fitting(_tidied(column), mark) for mark in ".,")
        proven |= {
            mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()
        }
    return proven.pop() if len(proven) == 1 else None


def numbers(
    column: pd.Series, stated: str | None, others: Iterable[pd.Series], separator: str
) -> NDArray:
    """A column as floats. `stated` is the user's decimal mark; `others` may help to find it."""
    if not is_text(column):
        single = column.dtype.kind == "f" and column.dtype.itemsize <= 4
        return column.to_numpy(np.float32 if single else float, na_value=np.nan)
    absent = missing(column)
    text = _tidied(column).mask(absent, "0")
    fits = {mark: _fitting(text, mark) for mark in stated or ".,"}
    marks = [mark for mark, fit in fits.items() if fit.all()]
    if not marks:
        mark = max(fits, key=lambda mark: fits[mark].sum())
        raise ValueError(
            f"{first_of(column, ~fits[mark])}, which is no number with the decimal mark "
            f"{mark!r}: write a plain number, or leave the field empty"
        )
    mark = marks[0]
    if marks[1:] and (marked := text.str.contains("[.,]")).any():
        mark = _settled(column, marked, decimal_mark(others), separator)
    plain = text.str.replace(f"[{_OTHER_MARK[mark]}]|{_SPACES}", "", regex=True)
    # Python's own parser rounds correctly, which that of pandas does not.
    values = plain.str.replace(",", ".").to_numpy(object).astype(float)
    if np.isinf(values).any():
        raise ValueError(f"{first_of(column, np.isinf(values))}, which is too large a number")
    return np.where(absent, np.nan, values)


def identifiers(column: pd.Series) -> NDArray[np.int64]:
    """IDs of H3 or SMOS cells, which never pass through floats."""
    if column.dtype.kind in "iu":
        return column.to_numpy(np.int64)
    text = column.astype(str)
    h3 = text.str.fullmatch(H3_CELL.pattern, case=False)
    if not h3.any() and text.str.fullmatch(r"[0-9]{1,7}(?:\.0)?").all():
        return text.str.removesuffix(".0").to_numpy(object).astype(np.int64)
    # A spreadsheet keeps 15 digits, and shows the rest as zeros or as an exponent.
    rounded = text.str.fullmatch(r"[0-9](?:[.,][0-9]+)?[eE]\+?[0-9]+|[0-9]{15,}[.,]0*") & ~h3
    if text.str.fullmatch("[0-9]{15}000").all():
        rounded = h3
    if rounded.any():
        raise ValueError(
            f"{first_of(column, rounded)}: a spreadsheet or a float has rounded this H3 ID, and "
            "its last digits are lost. Export the table again with that column as text"
        )
    if not h3.all():
        raise ValueError(f"{first_of(column, ~h3)}, which is not the ID of an H3 or SMOS cell")
    return np.array([int(cell, 10 if len(cell) == 18 and cell.isdigit() else 16) for cell in text])


def times(column: pd.Series) -> NDArray:
    """A column of dates and times in UTC, or of whole numbers that count them."""
    if (absent := missing(column)).any():
        raise ValueError(f"{first_of(column, absent)}: give every row a time")
    if pd.api.types.is_numeric_dtype(column.dtype):
        return column.to_numpy()
    if is_text(column) and column.str.fullmatch(r"-?[0-9]{1,7}(?:\.[0-9]+)?|[0-9]{9,13}").all():
        return _counted_times(column)
    which, distinct = pd.factorize(column)
    distinct = pd.Index(distinct.to_numpy(object))
    standard = _parsed_times(distinct, "ISO8601")
    if standard.notna().all():
        return standard.to_numpy()[which]
    forms = (calendar + clock for calendar in _CALENDARS for clock in _CLOCKS)
    readings = [one for form in forms if (one := _parsed_times(distinct, form)).notna().all()]
    way_out = "write dates as year-month-day, such as 2024-01-31"
    if not readings:
        raise ValueError(f"{first_of(column, standard.isna()[which])}, which is no date: {way_out}")
    if (differ := readings[0] != readings[-1]).any():
        raise ValueError(
            f"{first_of(column, differ[which])}, where the day or the month may be first: {way_out}"
        )
    return readings[0].to_numpy()[which]


def _counted_times(column: pd.Series) -> NDArray:
    counts = pd.to_numeric(column)
    if "date" not in str(column.name).lower() or not counts.between(20_000, 80_000).all():
        return counts.to_numpy()
    warnings.warn(f"{first_of(column, slice(1))}: read as a spreadsheet's date", stacklevel=1)
    return pd.to_datetime(counts, unit="D", origin="1899-12-30").dt.round("s").to_numpy()


def _parsed_times(entries: pd.Index, form: str) -> pd.DatetimeIndex:
    return pd.to_datetime(entries, format=form, errors="coerce", utc=True).tz_localize(None)


def _tidied(column: pd.Series) -> pd.Series:
    return column.str.lower().replace(_TRUTHS).str.replace("[−–]", "-", regex=True)


def _fitting(text: pd.Series, mark: str) -> pd.Series:
    """True where text is a number with this decimal mark, and any other mark parts thousands."""
    between = f"(?:[{_OTHER_MARK[mark]}]|{_SPACES})"
    grouped = f"[1-9][0-9]{{0,2}}(?:{between}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    plain = f"(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)(?:e[-+]?[0-9]+)?"
    return text.str.fullmatch(f"[-+]?(?:{plain}|(?:{grouped})(?:[{mark}][0-9]*)?)")


def _settled(column: pd.Series, marked: pd.Series, elsewhere: str | None, separator: str) -> str:
    """The decimal mark of a column in which every number with a mark looks like 1.234."""
    seen = "." if "." in column[marked].iloc[0] else ","
    doubt = f"{first_of(column, marked)}, where {seen!r} may mark decimals or thousands"
    if seen == elsewhere or (elsewhere is None and (seen, separator) in ((".", ","), (".", " "))):
        return seen
    if elsewhere is None:
        raise ValueError(f"{doubt}: give --decimal point or --decimal comma")
    warnings.warn(f"{doubt}: by the other columns it is thousands; see --decimal", stacklevel=1)
    return elsewhere
