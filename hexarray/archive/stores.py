"""Keys and bytes: what an archive needs of a store, and the store in a folder."""

from __future__ import annotations

import os
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

#: The bytes of one key, as pieces that follow one another.
Pieces = Sequence[bytes]


class Span(NamedTuple):
    """Bytes of a key. A negative `start` counts from the end, and no `stop` means the end."""

    key: str
    start: int = 0
    stop: int | None = None


class Store:
    """What an archive needs of its storage. Each key changes at once or not at all."""

    name: str
    deletes = True

    def read_many(self, spans: Iterable[Span]) -> Iterator[Any]:
        """The bytes of each span, or None if its key is missing."""
        raise NotImplementedError

    def write_many(self, contents: Mapping[str, Pieces]) -> None:
        """Set some keys, in any order."""
        raise NotImplementedError

    def delete_many(self, keys: Iterable[str]) -> None:
        """Remove those of the keys that exist."""
        raise NotImplementedError

    def keys(self) -> Iterator[str]:
        """All keys."""
        raise NotImplementedError

    def held(self) -> AbstractContextManager[None]:
        """A context for writing, which keeps other writers out where the storage can."""
        return nullcontext()

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
        """The bytes of one key, or None if it is missing."""
        (found,) = self.read_many([Span(key, start, stop)])
        return None if found is None else bytes(found)


class Folder(Store):
    """A folder on disk. It spares each small read the trip through zarr's event loop."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not os.fspath(path):
            raise ValueError("the store's path is empty: name a folder, such as 'image.zarr'")
        # Absolute, because a worker or a later read may have another working folder.
        self.name = str(Path(path).expanduser().resolve())

    def read_many(self, spans: Iterable[Span]) -> Iterator[Any]:
        """The bytes of each span, read only when they are asked for."""
        for key, parts in groupby(spans, lambda span: span.key):
            try:
                file = open(f"{self.name}/{key}", "rb", buffering=0)  # noqa: PTH123, SIM115
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                yield from (None for _ in parts)
                continue
            with file:
                size = file.seek(0, os.SEEK_END)
                for _, start, stop in parts:
                    start, stop, _ = slice(start, stop).indices(size)
                    file.seek(start)
                    yield file.read(max(0, stop - start))

    def write_many(self, contents: Mapping[str, Pieces]) -> None:
        """Write each key beside its place, then rename it."""
        for key, pieces in contents.items():
            path = f"{self.name}/{key}"
            partial = Path(f"{path}.{uuid.uuid4().hex}.partial")
            try:
                if not (folder := partial.parent).is_dir():
                    folder.mkdir(parents=True, exist_ok=True)
                with partial.open("wb") as file:
                    file.writelines(pieces)
                partial.replace(path)
            except BaseException:
                with suppress(OSError):
                    partial.unlink()
                raise

    def delete_many(self, keys: Iterable[str]) -> None:
        """Remove files, and the folders that this leaves empty."""
        folders: set[Path] = set()
        for key in keys:
            if key.endswith("/"):
                folders.add(Path(key))
            else:
                Path(self.name, key).unlink(missing_ok=True)
            folders.update(Path(key).parents[:-1])
        for folder in sorted(folders, reverse=True):
            with suppress(OSError):
                Path(self.name, folder).rmdir()

    def keys(self) -> Iterator[str]:
        """All files and links, which are not followed, and empty folders, which end in a slash."""
        for folder, inner, files in os.walk(self.name):
            prefix = Path(folder).relative_to(self.name).as_posix()
            links = [name for name in inner if Path(folder, name).is_symlink()]
            names = files + links if files or inner else [""]
            yield from (name if prefix == "." else f"{prefix}/{name}" for name in names)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Make and lock the folder. One that was made for nothing is removed."""
        path = Path(self.name)
        if path.is_file():
            raise FileExistsError(f"{path} is a file, and an archive is a folder: use another name")
        made = [folder for folder in (path, *path.parents) if not folder.exists()]
        path.mkdir(parents=True, exist_ok=True)
        with _locked(path):
            try:
                yield
            finally:
                for folder in made:
                    with suppress(OSError):
                        folder.rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold a lock that ends with the process, however that ends."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BlockingIOError(f"another save is writing to {folder}: let it finish") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_UN)  # a forked worker may share the handle
        os.close(handle)
