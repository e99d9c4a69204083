"""Numbers, times and IDs from columns of text. What can be read in two ways is not guessed."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hexarray.io.calendars import calendar_of, model_dates
from hexarray.io.tables.batches import FIELD_END, Column, Shortcut, fields_of, first_of
from hexarray.io.tables.columns import H3_CELL

_H3 = H3_CELL.pattern

# What a spreadsheet or a float makes of the 18 digits of an H3 cell.
_ROUNDED_CELL = r"[56][.,][0-9]+[eE]\+?17"

_SPACES = "[ '’\u00a0\u202f\u2009]"
NUMBER_LIKE = re.compile(f"[-+−–]?[.,]?[0-9](?:[0-9.,]|{_SPACES})*(?:[eE][-+−]?[0-9]+)?")
_MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "none", "nil", "missing"),
    *("nodata", "no data", "nd", "n.d.", "<na>", "\\n", "-", "--", "---", "–", "—", ".", "..", "?"),
    *("#n/a", "#na", "#nv", "#n/d", "#div/0!", "#value!", "#num!", "#null!", "#ref!"),
}

#: What programs write, which needs no closer look: a number, for each decimal mark, and an ID.
PLAIN_NUMBER = {mark: f"-?+[0-9]++(?:[{mark}][0-9]++|)(?:[eE][-+]?[0-9]++|)" for mark in ".,"}
_PLAIN_H3, _PLAIN_H3_DECIMAL, _PLAIN_SMOS = "8[0-9a-fA-F]{14}", "[56][0-9]{17}", "[0-9]{1,7}+"
_PLAIN_GAPS = dict.fromkeys(("", "NA", "NaN", "nan", "null", "NULL", "N/A", "#N/A"), "nan")

_TRUTHS = {"true": "1", "false": "0"}
_OTHER_MARK = {".": ",", ",": "."}
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_DATE_FORMS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y"),
    *("%d.%m.%y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)


def is_text(column: pd.Series) -> bool:
    """Whether a column still has to be parsed."""
    return pd.api.types.is_string_dtype(column)


def missing(column: pd.Series) -> pd.Series:
    """True where a column has no value, in any of the usual spellings."""
    return column.str.lower().isin(_MISSING) if is_text(column) else column.isna()


def number_like(column: pd.Series) -> pd.Series:
    """True where a column holds a number under some convention."""
    if not is_text(column):
        return column.notna() & pd.api.types.is_numeric_dtype(column.dtype)
    return column.str.fullmatch(NUMBER_LIKE.pattern) | column.str.lower().isin(_TRUTHS)


def meant_as_numbers(column: Column) -> bool:
    """Whether most entries are numbers, even if with a unit or a sign that cannot be read.

    The first batch that has entries decides.
    """
    for part in column.parts():
        if len(present := part[~missing(part)]):
            found = number_like(present)
            if is_text(part):
                found |= present.str.fullmatch(f"[-<>~($€£ ]*{NUMBER_LIKE.pattern}[^0-9]*")
            return bool(found.mean() >= 0.5)
    return False


def holds_h3(column: pd.Series) -> bool:
    """Whether a column starts with H3 IDs, be they rounded."""
    sample = column.head(50).astype(object).map(str).astype(str)
    return bool(
        sample.str.fullmatch(f"{H3_CELL.pattern}|{_ROUNDED_CELL}", case=False).mean() >= 0.5
    )


def decimal_mark(columns: Iterable[Column]) -> str | None:
    """The decimal mark, if some numbers in these columns prove it and none disproves it."""
    proven = set()
    for part in (part for column in columns for part in column.parts() if is_text(part)):
        point, comma = (_fitting(_tidied(part), mark) for mark in ".,")
        proven |= {
            mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()
        }
    return proven.pop() if len(proven) == 1 else None


def numbers(
    column: Column, stated: str | None, others: Iterable[Column], separator: str
) -> NDArray:
    """A column as floats. `stated` is the user's decimal mark; `others` may help to find it."""
    if not is_text(head := column.head()):
        single = head.dtype.kind == "f" and head.dtype.itemsize <= 4
        dtype = np.float32 if single else float
        return column.each(lambda part: part.to_numpy(dtype, na_value=np.nan))
    marks = [mark for mark in stated or ".," if column.passes(*_fit_to(mark))]
    if not marks:
        fits = {mark: column.each(*_fit_to(mark)) for mark in stated or ".,"}
        mark = max(fits, key=lambda mark: fits[mark].sum())
        raise ValueError(
            f"{column.first(~fits[mark])}, which is no number with the decimal mark "
            f"{mark!r}: write a plain number, or leave the field empty"
        )
    mark = marks[0]
    unmarked = Shortcut(f"[^.,{FIELD_END}]*+")
    if marks[1:] and not column.passes(_has_no_mark, unmarked):
        marked = ~column.each(_has_no_mark, unmarked)
        mark = _settled(column, marked, decimal_mark(others), separator)
    values = column.each(partial(_floats, mark=mark), Shortcut(_plain_entry(mark), _plain_floats))
    if np.isinf(values).any():
        raise ValueError(f"{column.first(np.isinf(values))}, which is too large a number")
    return values


def _plain_entry(mark: str) -> str:
    return "|".join([PLAIN_NUMBER[mark], *_PLAIN_GAPS])


def _fit_to(mark: str) -> tuple[Callable[[pd.Series], pd.Series], Shortcut]:
    return lambda part: _fitting(_present(part), mark), Shortcut(_plain_entry(mark))


def _has_no_mark(part: pd.Series) -> pd.Series:
    return ~_present(part).str.contains("[.,]")


def _plain_floats(text: str) -> NDArray[np.float64]:
    fields = fields_of(text.replace(",", "."))
    try:
        return np.array(fields, float)
    except ValueError:
        return np.array([*map(_PLAIN_GAPS.get, fields, fields)], float)


def _floats(part: pd.Series, mark: str) -> NDArray[np.float64]:
    plain = _present(part).str.replace(f"[{_OTHER_MARK[mark]}]|{_SPACES}", "", regex=True)
    # Python's own parser rounds correctly, which that of pandas does not.
    values = plain.str.replace(",", ".").to_numpy(object).astype(float)
    return np.where(missing(part), np.nan, values)


def identifiers(column: Column) -> NDArray[np.int64]:
    """IDs of H3 or SMOS cells, which never pass through floats."""
    if column.head().dtype.kind in "iu":
        return column.each(lambda part: part.to_numpy(np.uint64).view(np.int64))
    on_h3 = not column.passes(lambda part: ~_matching(part, _H3), Shortcut(_PLAIN_SMOS))
    # A spreadsheet keeps 15 digits, and shows the rest as zeros or as an exponent.
    zeros = column.passes(partial(_matching, pattern="[0-9]{15}000"))
    if not on_h3:
        plain = Shortcut(_PLAIN_SMOS, _plain_decimals)
    elif len(str(column.head().iloc[0])) == 18:
        plain = Shortcut(_PLAIN_H3_DECIMAL, _plain_decimals)
    else:
        plain = Shortcut(_PLAIN_H3, _plain_hexadecimals)
    return column.each(partial(_identifiers, on_h3=on_h3, rounded=zeros), None if zeros else plain)


def _matching(part: pd.Series, pattern: str) -> pd.Series:
    return part.astype(str).str.fullmatch(pattern, case=False)


def _plain_decimals(text: str) -> NDArray[np.int64]:
    return np.fromstring(text.replace(FIELD_END, " "), np.int64, sep=" ")


def _plain_hexadecimals(text: str) -> NDArray[np.int64]:
    # With a zero before its 15 digits, each ID is 8 bytes.
    digits = "0" + text[:-1].replace(FIELD_END, "0")
    return np.frombuffer(bytes.fromhex(digits), ">i8").astype(np.int64)


def _identifiers(part: pd.Series, on_h3: bool, rounded: bool) -> NDArray[np.int64]:
    text = part.astype(str)
    known = _matching(text, _H3 if on_h3 else r"[0-9]{1,7}(?:\.0)?")
    if rounded or not known.all():
        cut = text.str.fullmatch(r"[0-9](?:[.,][0-9]+)?[eE]\+?[0-9]+|[0-9]{15,}[.,]0*") & ~known
        if rounded or cut.any():
            raise ValueError(
                f"{first_of(part, cut | rounded)}: a spreadsheet or a float has rounded this H3 "
                "ID, and its last digits are lost. Export the table again with that column as text"
            )
        raise ValueError(f"{first_of(part, ~known)}, which is not the ID of an H3 or SMOS cell")
    if not on_h3:
        return text.str.removesuffix(".0").to_numpy(object).astype(np.int64)
    cells = text.tolist()
    return np.array([int(cell, 10 if len(cell) == 18 and cell.isdigit() else 16) for cell in cells])


def times(entries: pd.Series, calendar: str | None = None) -> NDArray:
    """Dates and times in UTC or in a model's `calendar`, or whole numbers that count them."""
    if (absent := missing(entries)).any():
        raise ValueError(f"{first_of(entries, absent)}: give every row a time")
    if pd.api.types.is_numeric_dtype(entries.dtype) or calendar_of(entries.to_numpy()):
        return entries.to_numpy()
    if is_text(entries) and entries.str.fullmatch(r"-?[0-9]{1,7}(?:\.[0-9]+)?|[0-9]{9,13}").all():
        return _counted_times(entries)
    if calendar:
        return model_dates(entries, calendar)
    texts = pd.Index(entries.to_numpy(object))
    standard = _parsed_times(texts, "ISO8601")
    if standard.notna().all():
        return standard.to_numpy()
    forms = (date + clock for date in _DATE_FORMS for clock in _CLOCKS)
    readings = [one for form in forms if (one := _parsed_times(texts, form)).notna().all()]
    way_out = "write dates as year-month-day, such as 2024-01-31"
    if not readings:
        raise ValueError(f"{first_of(entries, standard.isna())}, which is no date: {way_out}")
    if (differ := readings[0] != readings[-1]).any():
        raise ValueError(
            f"{first_of(entries, differ)}, where the day or the month may be first: {way_out}"
        )
    return readings[0].to_numpy()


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


def _present(column: pd.Series) -> pd.Series:
    """Tidied text, with a zero for each gap."""
    return _tidied(column).mask(missing(column), "0")


def _fitting(text: pd.Series, mark: str) -> pd.Series:
    """True where text is a number with this decimal mark, and any other mark parts thousands."""
    between = f"(?:[{_OTHER_MARK[mark]}]|{_SPACES})"
    grouped = f"[1-9][0-9]{{0,2}}(?:{between}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    plain = f"(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)(?:e[-+]?[0-9]+)?"
    return text.str.fullmatch(f"[-+]?(?:{plain}|(?:{grouped})(?:[{mark}][0-9]*)?)")


def _settled(column: Column, marked: NDArray, elsewhere: str | None, separator: str) -> str:
    """The decimal mark of a column in which every number with a mark looks like 1.234."""
    seen = "." if "." in column.at(marked).iloc[0] else ","
    doubt = f"{column.first(marked)}, where {seen!r} may mark decimals or thousands"
    if seen == elsewhere or (elsewhere is None and (seen, separator) in ((".", ","), (".", " "))):
        return seen
    if elsewhere is None:
        raise ValueError(f"{doubt}: give decimal='.' or decimal=','")
    warnings.warn(f"{doubt}: by the other columns it is thousands; see decimal=", stacklevel=1)
    return elsewhere
