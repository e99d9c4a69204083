"""A table as batches of rows, so that no step needs a Python object for each of its fields."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

#: No text table holds this character.
FIELD_END = "\0"


class Shortcut(NamedTuple):
    """A quick way to a function's results, for a batch of text whose fields all fit `pattern`.

    Without a `function` of the column's text, all the results are true.
    """

    pattern: str
    function: Callable[[str], NDArray] | None = None


class Batch(Protocol):
    """Some rows of a table."""

    def __len__(self) -> int: ...

    def column(self, position: int) -> pd.Series:
        """The entries of one column. The index is named ``line`` or ``row``, and counts those."""


class TextBatch:
    """Rows whose fields are joined into one compressed string for each column."""

    def __init__(self, lines: Sequence[int], texts: list[str]) -> None:
        from numcodecs import Zstd

        unbroken = lines[-1] - lines[0] == len(lines) - 1
        self._lines = pd.Index(range(lines[0], lines[-1] + 1) if unbroken else lines, name="line")
        self._codec = Zstd(level=1)
        self._fits: dict[tuple[int, str], bool] = {}
        self.last_line = lines[-1]
        # Copies, since the codec's results keep the room of the text.
        self._texts = [
            bytes(memoryview(self._codec.encode((text + FIELD_END).encode()))) for text in texts
        ]
        self.nbytes = sum(map(len, self._texts))

    def __len__(self) -> int:
        return len(self._lines)

    def column(self, position: int) -> pd.Series:
        """The fields of one column."""
        return pd.Series(fields_of(self._text(position)), self._lines, dtype=str)

    def quickly(self, position: int, shortcut: Shortcut) -> NDArray | None:
        """The results of a shortcut for one column, if it applies."""
        if (key := (position, shortcut.pattern)) not in self._fits:
            misfit = rf"{FIELD_END}(?!(?:{shortcut.pattern}){FIELD_END}|\Z)"
            self._fits[key] = not re.search(misfit, FIELD_END + self._text(position))
        if not self._fits[key]:
            return None
        if shortcut.function is None:
            return np.ones(len(self), bool)
        return shortcut.function(self._text(position))

    def _text(self, position: int) -> str:
        return self._codec.decode(self._texts[position]).decode()


def fields_of(text: str) -> list[str]:
    """The fields in the text of a column."""
    return text.split(FIELD_END)[:-1]


class Sheet(NamedTuple):
    """A table as it was read: the names of its columns, its rows, and what parted its fields."""

    names: list[str]
    batches: Sequence[Batch]
    separator: str = ","
    crs: Any = None


@dataclass(frozen=True)
class Column:
    """One column of a table, in the rows at which `kept` is true, or in all."""

    name: str
    position: int
    batches: Sequence[Batch]
    kept: NDArray[np.bool_] | None = None

    def only(self, kept: NDArray[np.bool_]) -> Column:
        """The column in some of the table's rows."""
        return replace(self, kept=None if kept.all() else kept)

    def parts(self) -> Iterator[pd.Series]:
        """The entries, a batch at a time."""
        return self._results(lambda part: part)

    def head(self) -> pd.Series:
        """The first batch."""
        return next(self.parts())

    def each(
        self, function: Callable[[pd.Series], Any], shortcut: Shortcut | None = None
    ) -> NDArray:
        """The results of a function that gives one for each entry of a batch."""
        size = sum(map(len, self.batches)) if self.kept is None else np.count_nonzero(self.kept)
        results, start = None, 0
        for found in map(np.asarray, self._results(function, shortcut)):
            results = np.empty(size, found.dtype) if results is None else results
            results[start : start + found.size] = found
            start += found.size
        return np.empty(0, bool) if results is None else results

    def passes(self, test: Callable[[pd.Series], Any], shortcut: Shortcut | None = None) -> bool:
        """Whether a test is true of all entries. It stops at the first batch that fails."""
        return all(found.all() for found in self._results(test, shortcut))

    def _results(
        self, function: Callable[[pd.Series], Any], shortcut: Shortcut | None = None
    ) -> Iterator[Any]:
        start = 0
        for batch in self.batches:
            kept = None if self.kept is None else self.kept[start : start + len(batch)]
            start += len(batch)
            if kept is not None and not kept.any():
                continue
            quick = (
                shortcut and isinstance(batch, TextBatch) and batch.quickly(self.position, shortcut)
            )
            if isinstance(quick, np.ndarray):
                yield quick if kept is None else quick[kept]
            else:
                part = batch.column(self.position).rename(self.name)
                yield function(part if kept is None else part[kept])

    def at(self, where: NDArray[np.bool_]) -> pd.Series:
        """The entries at which `where` is true, from the first batch that has any."""
        start = 0
        for part in self.parts():
            if (here := where[start : start + len(part)]).any():
                return part[here]
            start += len(part)
        raise IndexError("no entry is marked")

    def first(self, where: NDArray[np.bool_]) -> str:
        """The start of a message on the first entry at which `where` is true."""
        return first_of(self.at(where), slice(1))

    def distinct(self) -> tuple[NDArray[np.int32], pd.Series]:
        """Which of the distinct entries each row has, and the first appearance of each."""
        firsts: list[pd.Series] = []

        def numbered(part: pd.Series) -> NDArray[np.int32]:
            codes = pd.factorize(part, use_na_sentinel=False)[0] + sum(map(len, firsts))
            # The codes count up in the order of appearance.
            firsts.append(part[np.diff(np.maximum.accumulate(codes), prepend=-1) > 0])
            return codes.astype(np.int32)

        within_batches, entries = self.each(numbered), pd.concat(firsts)
        codes = pd.factorize(entries, use_na_sentinel=False)[0].astype(np.int32)
        return codes[within_batches], entries[~entries.duplicated()]


def first_of(entries: pd.Series, where: pd.Series | NDArray | slice) -> str:
    """The start of a message on the first entry at which `where` is true."""
    line, entry = next(
        entries.iloc[where if isinstance(where, slice) else np.asarray(where)].items()
    )
    return f"{entries.index.name} {line} has {str(entry)!r:.60} in the column {entries.name!r:.60}"
