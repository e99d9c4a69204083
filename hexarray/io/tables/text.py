"""From the bytes of a CSV file to columns of text, whatever saved it."""

from __future__ import annotations

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any, NamedTuple

from hexarray.io.tables.batches import FIELD_END, Sheet, TextBatch
from hexarray.io.tables.columns import H3_CELL, TableHints, names_places
from hexarray.io.tables.values import NUMBER_LIKE
from hexarray.memory import require_memory

#: How to open a compressed file, by its extension.
COMPRESSED_SUFFIXES: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}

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
_BLOCK = 2**20
_BATCH_FIELDS = 2**16

# The bytes that a row takes on its way to an image, beside its text.
_WORK_PER_ROW = 60

Row = tuple[int, list[str]]


class _Layout(NamedTuple):
    separator: str
    header: list[str] | None
    last_line_before_data: int


def read_text(path: Path, hints: TableHints) -> Sheet:
    """The fields below the header. They are kept as text, in fewer bytes than in the file."""
    try:
        encoding = _encoding(path)
        with io.TextIOWrapper(_opened(path), encoding) as lines:
            layout = _find_layout("".join(_start_of(map(_unmarked, lines))), hints)
        with io.TextIOWrapper(_opened(path), encoding) as lines:
            return _sheet(lines, layout, hints)
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise ValueError(f"the compressed file is truncated or damaged ({error})") from error


def _sheet(lines: Iterator[str], layout: _Layout, hints: TableHints) -> Sheet:
    if (first := next(_data_rows(lines, layout), None)) is None:
        raise ValueError("the table has a header and no rows")
    names = layout.header or _numbered([*map(_plain, first[1])], hints)
    width, held, batches = len(names), 0, []
    count = _BATCH_FIELDS // width + 1
    batch = _parsed(
        islice(chain([first], _data_rows(lines, layout, first[0])), count), width, layout
    )
    while batch is not None:
        batches.append(batch)
        held += batch.nbytes + _WORK_PER_ROW * len(batch)
        require_memory(held, "reading this table", "split it by time or by region")
        block, done = list(islice(lines, count)), batch.last_line
        if (batch := _split(block, done, width, layout)) is None:
            rows = _data_rows(chain(block, lines), layout, done)
            batch = _parsed(islice(rows, count), width, layout)
    return Sheet(names, batches, layout.separator)


def _split(block: list[str], done: int, width: int, layout: _Layout) -> TextBatch | None:
    """The lines after line `done`, all at once, if each is plainly one whole row of data."""
    text, separator = "".join(block), layout.separator
    widths = set(map(str.count, block, repeat(separator)))
    padded = separator == " " and "  " in text
    if widths != {width - 1} or padded or any(sign in text for sign in '"\ufeff\x1a'):
        return None
    flat = text.removesuffix("\n").replace("\n", separator).split(separator)
    texts = [_joined(flat[at::width]) for at in range(width)]
    # An empty row, a comment and a repeat of the header all show in the first column.
    starts = [FIELD_END, "#", *(name + FIELD_END for name in (layout.header or [])[:1])]
    if any(FIELD_END + start in FIELD_END + texts[0] + FIELD_END for start in starts):
        return None
    return TextBatch(range(done + 1, done + 1 + len(block)), texts)


def _parsed(rows: Iterable[Row], width: int, layout: _Layout) -> TextBatch | None:
    # One flat list: a list for each row would keep the garbage collector busy.
    lines: list[int] = []
    flat: list[str] = []
    for line, fields in rows:
        lines.append(line)
        flat += fields if len(fields) == width else _fitted(fields, width, line, layout)
    return TextBatch(lines, [_joined(flat[at::width]) for at in range(width)]) if lines else None


def _joined(fields: list[str]) -> str:
    text = FIELD_END.join(fields)
    if text.isascii() and not any(sign in text for sign in " \t\n\v\f'="):
        return text
    return FIELD_END.join(map(_plain, fields))


def _data_rows(lines: Iterable[str], layout: _Layout, done: int = 0) -> Iterator[Row]:
    """The rows after line `done`, without empty ones, comments and repeats of the header."""
    for row in _rows(map(_unmarked, lines), layout.separator, done):
        line, fields = row
        if line <= layout.last_line_before_data:
            continue
        # A row that starts with a number, a date or an ID needs no closer look.
        if not fields[0][:1].isdigit() or (layout.header and fields[0] == layout.header[0]):
            plain = [*map(_plain, fields)]
            comment = plain[0].startswith("#") and not any(map(_is_datum, plain[1:]))
            if comment or not any(plain) or plain == layout.header:
                continue
        yield row


def _opened(path: Path) -> Any:
    return COMPRESSED_SUFFIXES.get(path.suffix.lower(), open)(path, "rb")


def _encoding(path: Path) -> str:
    with _opened(path) as stream:
        start = stream.read(400)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or a zip file, not text: save the sheet as CSV")
    encodings = [name for mark, name in _MARKS.items() if start.startswith(mark)][:1]
    if not encodings and start.count(0) > len(start) // 4:
        encodings = ["utf-16-be" if start[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        with suppress(UnicodeError), io.TextIOWrapper(_opened(path), encoding) as text:
            for count, block in enumerate(iter(partial(text.read, _BLOCK), "")):
                require_memory(count * _BLOCK, "reading this table", "split it")
                if FIELD_END in block:
                    break
            else:
                return encoding
    raise ValueError("this is not a table in text, or it is damaged: save it again as CSV")


def _unmarked(line: str) -> str:
    """Without the marks of a file's start and end, which files that were joined have inside."""
    return line.replace("\ufeff", "").rstrip("\x1a")


def _start_of(lines: Iterator[str]) -> Iterator[str]:
    size = 0
    while size < _BLOCK and (line := next(lines, None)) is not None:
        size += len(line)
        yield line


def _rows(
    lines: Iterable[str], separator: str, done: int = 0, *, strict: bool = True
) -> Iterator[Row]:
    """The rows that are not blank lines, each with the line on which it ends."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = done + 1
    try:
        for fields in reader:
            line = done + reader.line_num
            if strict and line > start:
                _require_closed_quotes(fields, start, separator)
            if fields:
                yield line, fields
            start = line + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {start} cannot be read ({error}): check its quotes") from None


def _first_rows(text: str, separator: str) -> list[Row]:
    rows = _rows(io.StringIO(text), separator, strict=False)
    plain = ((line, [*map(_plain, fields)]) for line, fields in rows)
    return list(islice((row for row in plain if any(row[1])), _HEADER_WITHIN))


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
    separators = [stated[1]] if stated else _SEPARATORS
    readings = {separator: _first_rows(text, separator) for separator in separators}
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


def _fitted(fields: list[str], width: int, line: int, layout: _Layout) -> list[str]:
    """As many fields as the header has, unless they may have slipped into the wrong columns."""
    plain = [*map(_plain, fields)]
    if any(plain[width:]) and sum(map(_is_datum, plain)) >= 2:
        advice = "quote any number with a comma in it, or separate the fields by semicolons"
        raise ValueError(
            f"line {line} has {len(fields)} fields and the header {width}: "
            + (advice if layout.separator == "," else "name every column")
        )
    return (fields + [""] * width)[:width]
