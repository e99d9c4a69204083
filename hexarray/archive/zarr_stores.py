"""Keys and bytes in any zarr store, such as a bucket or a web server."""

from __future__ import annotations

import asyncio
import glob
from collections.abc import Awaitable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any
from urllib.parse import quote

import numpy as np
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.buffer import default_buffer_prototype
from zarr.buffer.cpu import Buffer
from zarr.storage import FsspecStore

from hexarray._internals import fsspec_deletion, zarr_opening, zarr_result, zarr_unwrapped
from hexarray.archive.stores import Pieces, Span, Store

_REQUESTS_AT_ONCE = 32


class ZarrStore(Store):
    """Any zarr store. Requests that are made together are sent together."""

    def __init__(self, store: Any, name: str) -> None:
        self.store, self.name, self.deletes = store, name, store.supports_deletes
        inner = zarr_unwrapped(store)
        self.files = inner if isinstance(inner, FsspecStore) else None
        _wait([zarr_opening(store)])

    def read_many(self, spans: Iterable[Span]) -> Iterator[Any]:
        """The bytes of each span. Spans that touch are fetched as one."""
        runs = _runs(spans)
        while batch := list(islice(runs, _REQUESTS_AT_ONCE)):
            found = _wait(self._get(run[0]._replace(stop=run[-1].stop)) for run in batch)
            for run, whole in zip(batch, found, strict=True):
                if whole is None or len(run) == 1:
                    yield from [whole] * len(run)
                    continue
                first = run[0].start
                yield from (whole[start - first : stop - first] for _, start, stop in run)

    def write_many(self, contents: Mapping[str, Pieces]) -> None:
        """Set some keys."""
        _wait(self.store.set(key, Buffer.from_bytes(b"".join(v))) for key, v in contents.items())

    def delete_many(self, keys: Iterable[str]) -> None:
        """Remove some keys, and see that they are gone."""
        _wait(map(self._delete, keys))

    def keys(self) -> Iterator[str]:
        """All keys."""

        async def listed() -> list[str]:
            with suppress(FileNotFoundError):
                return [key async for key in self.store.list()]
            return []

        return iter(_wait([listed()])[0])

    async def _delete(self, key: str) -> None:
        if self.files is not None and glob.has_magic(path := f"{self.files.path}/{key}"):
            # zarr would take the path for a pattern, and delete other keys than this one.
            with suppress(FileNotFoundError):
                await fsspec_deletion(self.files.fs, path)
        else:
            await self.store.delete(key)
        if await self._get(Span(key, 0, 1)) is not None:  # s3fs does not tell of a refusal
            raise PermissionError(
                f"{key} of {self.name} could not be deleted: allow deletes there, or remove it"
            )

    async def _get(self, span: Span) -> np.ndarray | None:
        key, start, stop = span
        if self.files is not None and self.files.path.startswith(("http://", "https://")):
            key = quote(key)
        request: Any = None if stop is None else RangeByteRequest(start, stop)
        request = SuffixByteRequest(-start) if start < 0 else request
        try:
            found = await self.store.get(key, default_buffer_prototype(), request)
            # A server that knows no ranges sends the whole key.
            is_whole = found is not None and len(found) > (stop or 0) - start
        except Exception:
            if request is None:
                raise
            # Others refuse a range from the end, or one that a key which was cut short lacks.
            found, is_whole = await self.store.get(key, default_buffer_prototype(), None), True
        return (
            None
            if found is None
            else found.as_numpy_array()[slice(start, stop) if is_whole else ...]
        )


def _runs(spans: Iterable[Span]) -> Iterator[list[Any]]:
    run: list[Span] = []
    for span in spans:
        if run and (span.key, span.start) != (run[-1].key, run[-1].stop):
            yield run
            run = []
        run.append(span)
    if run:
        yield run


def _wait(requests: Iterable[Awaitable[Any]]) -> list[Any]:
    """The results of some requests. An error is raised only once none of them is under way."""

    async def together(batch: list[Awaitable[Any]]) -> list[Any]:
        return await asyncio.gather(*batch, return_exceptions=True)

    results, requests = [], iter(requests)
    while batch := list(islice(requests, _REQUESTS_AT_ONCE)):
        for result in zarr_result(together(batch)):
            if isinstance(result, BaseException):
                raise result
            results.append(result)
    return results
