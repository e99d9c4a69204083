"""A write that either completes or leaves what was there, in a store that cannot rename.

New chunks take keys that the committed archive does not use, and one write of the marker commits
them. A journal names the nodes involved, so that what is left over can be swept at any later time.
"""

from __future__ import annotations

import json
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from hexarray.archive.errors import ArchiveError
from hexarray.archive.folding import name_clash
from hexarray.archive.manifest import (
    JOURNAL,
    MARKER,
    Manifest,
    child,
    copies_of,
    new_token,
    read_manifest,
)
from hexarray.archive.stores import Pieces, Span, Store

_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial$")
# What follows the path of a node, in its keys and in its empty folders.
_OWN_KEY = re.compile(r"|zarr\.json|(c|[0-9]+)(/[0-9]+)*/?")

SAME_STORE = "On a cluster, every worker must reach the same store: use a shared folder or a URL"

# The journal's token lies within this many bytes of its start.
_HEAD = 64


class Transaction:
    """What a task needs to write chunks. It stops working when the write is given up."""

    def __init__(self, store: Store, token: str) -> None:
        self.store, self.token = store, token
        self._changed, self._writing, self._closed = threading.Condition(), 0, False

    def __reduce__(self) -> tuple[Any, ...]:
        return Transaction, (self.store, self.token)

    def write(self, contents: Mapping[str, Pieces]) -> None:
        """Set some keys."""
        with self._changed:
            self._writing += 1
        try:
            if self._closed or not self.is_current():
                raise ArchiveError(
                    f"the write to {self.store.name} was given up, or another has taken its place. "
                    + SAME_STORE
                )
            self.store.write_many(contents)
        finally:
            with self._changed:
                self._writing -= 1
                self._changed.notify_all()

    def is_current(self) -> bool:
        """Whether the journal is still this write's."""
        if not self.store.deletes:
            return True
        return self.token.encode() in (self.store.read(JOURNAL, 0, _HEAD) or b"")

    def close(self) -> None:
        """Stop the threads that dask leaves running after an error, or they would write on."""
        with self._changed:
            self._closed = True
            self._changed.wait_for(lambda: not self._writing)


def require_vacant(store: Store) -> None:
    """Refuse a store that holds something, other than what an unfinished write left."""
    if store.read(JOURNAL) is not None:
        return
    for key in store.keys():  # noqa: SIM118
        if key and not key.endswith("/") and _PARTIAL.sub("", key) != JOURNAL:
            raise FileExistsError(
                f"{store.name} is not a hexarray archive, and it is not empty (it holds {key!r}). "
                "It is never replaced, even with overwrite=True: use another name, or remove it"
            )


@contextmanager
def transaction(store: Store, old: Manifest | None, new: Manifest) -> Iterator[Transaction]:
    """Commit `new` once the block has written its chunks. After an error, remove them."""
    if old is not None and not store.deletes:
        raise PermissionError(f"{store.name} can be written only once: save to a new store")
    marker = new.marker()
    paths = {*new.groups, *new.entries, *(() if old is None else (*old.groups, *old.entries))}
    if old is not None:
        _require_distinct(store, paths, MARKER)
    if (earlier := _journal_paths(store)) is not None:
        _settle(store, earlier)
    if old is not None:
        _require_free_paths(store, paths - {*old.groups, *old.entries})
    writer = Transaction(store, new_token())
    try:
        _begin(writer, old, paths)
        _require_distinct(store, paths, JOURNAL)
        yield writer
        writer.write(_outdated_copies(store, marker))
        writer.write({MARKER: [marker]})
        try:
            if old is not None and _leaves_chunks(old, new):
                _sweep(store, paths, new)
            store.delete_many([JOURNAL] if store.deletes else [])
        except Exception as error:
            message = f"{store.name} is saved, but only the next save will tidy it: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=5)
    except BaseException:
        writer.close()
        with suppress(Exception):  # the first error is the one to tell, and the journal stays
            if store.deletes and writer.is_current():
                _settle(store, paths)
        raise


def _leaves_chunks(old: Manifest, new: Manifest) -> bool:
    """Whether some keys of `old` are not those of `new`, which a plain append need not look for."""
    return old.identity != new.identity or any(
        path not in new.entries or entry.array.key_encoding != new.entries[path].array.key_encoding
        for path, entry in old.entries.items()
    )


def _require_distinct(store: Store, paths: set[str], known_key: str) -> None:
    if clash := name_clash(store, paths, known_key):
        raise ValueError(
            f"cannot save to {store.name}, because {clash}: rename one, or remove the archive "
            "that has the other"
        )


def _require_free_paths(store: Store, paths: set[str]) -> None:
    """Refuse to put a new node where the user keeps a zarr store, inside the archive."""
    keys = [child(path, MARKER) for path in sorted(paths)]
    for key, text in zip(keys, store.read_many(map(Span, keys)), strict=True):
        if text is not None:
            raise FileExistsError(
                f"{store.name} holds {key}, which is no part of its archive and would be lost: "
                "move it away, or rename the variable"
            )


def _outdated_copies(store: Store, marker: bytes) -> dict[str, Pieces]:
    """What to write, so that each node's own metadata agrees with a marker."""
    copies = copies_of(marker)
    found = zip(copies.items(), store.read_many(map(Span, copies)), strict=True)
    return {key: [text] for (key, text), stored in found if stored is None or bytes(stored) != text}


def _begin(writer: Transaction, old: Manifest | None, paths: set[str]) -> None:
    store = writer.store
    if store.deletes:
        journal = {"token": writer.token, "paths": sorted(paths)}
        store.write_many({JOURNAL: [json.dumps(journal).encode()]})
    committed = read_manifest(store)
    if (committed and committed.revision) != (old and old.revision):
        raise ArchiveError(f"another save changed {store.name} just now: try again")


def _journal_paths(store: Store) -> set[str] | None:
    text = store.read(JOURNAL)
    try:
        return None if text is None else set(json.loads(text)["paths"])
    except (ValueError, TypeError, LookupError):
        return set()  # it was cut short, so nothing was written after it


def _settle(store: Store, paths: set[str]) -> None:
    """Leave just the archive that was committed last, whichever that is."""
    committed = read_manifest(store)
    marker = store.read(MARKER) if committed else None
    copies = _outdated_copies(store, marker) if marker else {}
    store.delete_many(copies)  # with its chunks gone, a copy would show other readers only gaps
    _sweep(store, paths, committed)
    store.write_many(copies)
    with suppress(PermissionError):  # a journal that stays does no harm, and the next replaces it
        store.delete_many([JOURNAL])
    _sweep(store, paths, committed)  # workers of a cluster write until the journal is gone


def _sweep(store: Store, paths: set[str], kept: Manifest | None) -> None:
    """Delete the keys that the nodes `paths` may have had, and nothing that a user put there."""

    def is_left_over(key: str) -> bool:
        if kept is not None and kept.keeps(key):
            return False
        steps = _PARTIAL.sub("", key).split("/")
        if steps in ([JOURNAL], [MARKER]):
            return key != steps[0]
        return any(
            "/".join(steps[:depth]) in paths and _OWN_KEY.fullmatch("/".join(steps[depth:]))
            for depth in range(1, len(steps))
        )

    store.delete_many(list(filter(is_left_over, store.keys())))
