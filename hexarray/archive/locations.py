"""From what a user names to a store. zarr is imported only for those that are no folder."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

from hexarray.archive.stores import Folder, Store


def as_store(store: Any, storage_options: Mapping[str, Any] | None, *, writing: bool) -> Store:
    """The store that a path, a URL or a zarr store stands for."""
    is_url = isinstance(store, str) and "://" in store
    if storage_options and not is_url:
        raise ValueError(f"storage_options apply to a URL such as 's3://...', not to {store!r}")
    if is_url and store.startswith(("file://", "local://")):
        return Folder(store.partition("://")[2])
    if isinstance(store, os.PathLike) and "://" in str(store):
        return as_store(str(store), getattr(store, "storage_options", None), writing=writing)
    if isinstance(store, os.PathLike) and re.match(r"\w\w+:[/\\]", str(store)):
        raise ValueError(f"a Path has made {str(store)!r} of a URL: give the URL as a str")
    if isinstance(store, str | os.PathLike) and not is_url:
        return Folder(store)

    import fsspec
    import zarr.abc.store
    from zarr.storage import FsspecStore, LocalStore, MemoryStore

    from hexarray.archive.zarr_stores import ZarrStore

    if is_url:
        options = dict(storage_options or {})
        return ZarrStore(FsspecStore.from_url(store, options, read_only=not writing), store)
    if isinstance(store, fsspec.FSMap):
        store = FsspecStore.from_mapper(store)
    elif isinstance(store, dict):
        store = MemoryStore(store)
    if not isinstance(store, zarr.abc.store.Store):
        raise TypeError(
            f"the store must be a path, a URL or a zarr store, not {type(store).__name__}"
        )
    if writing and store.read_only:
        raise PermissionError(f"{store} is read-only: open it with read_only=False")
    return Folder(store.root) if type(store) is LocalStore else ZarrStore(store, str(store))
