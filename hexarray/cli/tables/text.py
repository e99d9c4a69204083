"""From the bytes of a CSV file to columns of text, whatever saved it."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from hexarray.cli.tables.columns import H3_CELL, TableHints, names_places
from hexarray.cli.tables.values import NUMBER_LIKE
from hexarray.memory import require_memory

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# East Asian keyboards type digits and signs at full width.
_NARROW = {ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,"}
_HEADER_WITHIN = 200
_MEMORY_PER_BYTE = 12

Row = tuple[int, list[str]]


class _Layout(NamedTuple):
    separator: str
    header: list[str] | None
    last_line_before_data: int


def read_text_table(path: Path, hints: TableHints) -> tuple[pd.DataFrame, str]:
    """The fields below the header, indexed by their line, and the separator."""
    way_out = "split it, or save it as Parquet"
    require_memory(path.stat().st_size * _MEMORY_PER_BYTE, "reading this table", way_out)
    text = _decoded(path.read_bytes())
    layout = _find_layout(text, hints)
    rows = [
        (line, fields)
        for line, fields in _rows(text, layout.separator)
        if line > layout.last_line_before_data
        and fields != layout.header
        and not (fields[0].startswith("#") and not any(map(_is_datum, fields[1:])))
    ]
    if not rows:
        raise ValueError("the table has a header and no rows")
    names = layout.header or _numbered(rows[0][1], hints)
    _require_width(rows, len(names), layout.separator)
    padding = [""] * len(names)
    table = pd.DataFrame(
        [(fields + padding)[: len(names)] for _, fields in rows],
        index=pd.Index([line for line, _ in rows], name="line"),
        columns=names,
        dtype=str,
    )
    return table, layout.separator


def _decoded(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or a zip file, not text: save the sheet as CSV")
    encodings = [name for mark, name in _MARKS.items() if content.startswith(mark)][:1]
    if not encodings and content[:400].count(0) > len(content[:400]) // 4:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise ValueError("this is not a table in text, or it is damaged: save it again as CSV")


def _rows(text: str, separator: str, *, strict: bool = True) -> Iterator[Row]:
    """The rows that hold something, each with the line on which it ends."""
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for fields in reader:
            if strict and reader.line_num > start:
                _require_closed_quotes(fields, start, separator)
            if any(stripped := [_plain(field) for field in fields]):
                yield reader.line_num, stripped
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {start} cannot be read ({error}): check its quotes") from None


def _require_closed_quotes(fields: list[str], line: int, separator: str) -> None:
    """A note may span lines, but a stray quote would swallow rows without a word."""
    for inner in (inner for field in fields for inner in field.split("\n")[1:]):
        if sum(map(_is_datum, inner.split(separator))) >= 2:
            raise ValueError(f"line {line} opens a quote that takes in later rows: close it")


def _plain(field: str) -> str:
    """A field without padding, and without the marks that keep it text in a spreadsheet."""
    field = (field if field.isascii() else field.translate(_NARROW)).strip()
    if field[:1] == "'":
        return field[1:].removesuffix("'")
    return field[2:-1] if field[:2] == '="' and field[-1] == '"' else field


def _is_datum(field: str) -> bool:
    return bool(NUMBER_LIKE.fullmatch(field) or H3_CELL.fullmatch(field))


def _find_layout(text: str, hints: TableHints) -> _Layout:
    if not text.strip():
        raise ValueError("the file is empty")
    stated = re.match(r'\s*"?sep=(.)', text, re.IGNORECASE)
    start = text[: 2**20]
    readings = {
        separator: list(islice(_rows(start, separator, strict=False), _HEADER_WITHIN))
        for separator in ([stated[1]] if stated else _SEPARATORS)
    }
    found = [
        (score, layout)
        for separator, rows in readings.items()
        for score, layout in _layouts(rows, separator, hints)
    ]
    if not found:
        raise ValueError(
            "no header was found: the table needs a line that names its columns, such as "
            "'x,y,value' or 'h3,value', above rows of numbers"
        )
    return max(found, key=lambda candidate: candidate[0])[1]


def _layouts(rows: list[Row], separator: str, hints: TableHints) -> Iterator[tuple[tuple, _Layout]]:
    """Where the header may be under one separator, and how well that fits."""
    data = [sum(map(_is_datum, fields)) >= 2 or _has_h3(fields) for _, fields in rows]
    first = data.index(True) if any(data) else len(rows)
    by_number = any(name.isdigit() for name in hints.columns.values())
    for index, (line, fields) in enumerate(rows):
        names = [fields[0].lstrip("# "), *fields[1:]][separator == " " and fields[0] == "#" :]
        plausible = sum(map(bool, names)) >= 2 and not _has_h3(names) and not by_number
        if plausible and names_places(names, hints):
            # Words of a title may look like names, but the real header is nearer to the data.
            alike = any(len(other) == len(names) for _, other in rows[index + 1 : index + 4])
            fit = 2, alike, index <= first, index, separator != " "
            yield fit, _Layout(separator, names, line)
    if first < len(rows):
        line, above = rows[first - 1] if first else (0, [])
        width = len(rows[first][1])
        named = sum(map(bool, above)) >= 2 and len(above) >= width - 1
        yield (1, width > 1, named), _Layout(separator, above if named else None, line)


def _has_h3(fields: list[str]) -> bool:
    return any(map(H3_CELL.fullmatch, fields))


def _numbered(fields: list[str], hints: TableHints) -> list[str]:
    """Names for the columns of a table that has no header."""
    xyz = len(fields) == 3 and all(map(_is_datum, fields)) and not _has_h3(fields)
    if xyz and not hints.columns:
        warnings.warn("the table has no header: its columns are taken as x, y, value", stacklevel=1)
        return ["x", "y", "value"]
    return [str(number) for number in range(1, len(fields) + 1)]


def _require_width(rows: list[Row], width: int, separator: str) -> None:
    """Refuse rows whose fields may have slipped into the wrong columns."""
    data = [(line, fields) for line, fields in rows if len(fields) > width]
    for line, fields in data:
        if any(fields[width:]) and sum(map(_is_datum, fields)) >= 2:
            advice = "quote any number with a comma in it, or separate the fields by semicolons"
            raise ValueError(
                f"line {line} has {len(fields)} fields and the header {width}: "
                + (advice if separator == "," else "name every column")
            )
