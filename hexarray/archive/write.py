"""Saving images and trees."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from hexarray.archive.append import plan_append, with_dim
from hexarray.archive.blocks import Transfer, plan_transfer, write_values
from hexarray.archive.forms import InexactError
from hexarray.archive.locations import as_store
from hexarray.archive.manifest import Manifest, read_manifest, require_manifest
from hexarray.archive.plan import Data, is_compact, needed_version, plan_entry, split
from hexarray.archive.stores import Store
from hexarray.archive.transaction import require_vacant, transaction
from hexarray.transforms.batches import with_footprint


def save(
    data: Data,
    store: Any,
    *,
    overwrite: bool = False,
    append_dim: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write an image, a Dataset or a tree as a zarr archive, with checksums.

    The write either completes or leaves what was there. No value is ever rounded.

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset or xarray.DataTree
        In memory or lazy, with any chunks. It may be computed from the archive that it replaces.
        Chunks that are known to be empty are neither computed nor stored.
    store : str, path or zarr store
        A folder, an fsspec URL such as ``"s3://bucket/image.zarr"``, or a zarr store.
    overwrite : bool
        Replace an archive that is there. Anything that is not an archive is never replaced.
    append_dim : str, optional
        Add `data` at the end of this dim, such as ``"time"``. If there is no archive, start one.
    storage_options : dict, optional
        Options of the URL's file system, such as credentials.

    See Also
    --------
    open : The inverse.
    verify : Check every chunk.

    Examples
    --------
    >>> import hexarray as hx
    >>> store = {}  # or a path
    >>> for day in (1, 2):
    ...     image = hx.from_axial([[1.0, 2.0]]).expand_dims(time=[day])
    ...     hx.save(image, store, append_dim="time")
    >>> dict(hx.open(store).sizes)
    {'time': 2, 'r': 1, 'q': 2}
    """
    if overwrite and append_dim is not None:
        raise ValueError("overwrite=True replaces an archive and append_dim= extends it: give one")
    outline, variables = split(with_footprint(data) if isinstance(data, xr.DataTree) else data)
    target = as_store(store, storage_options, writing=True)
    with target.held():
        old = read_manifest(target)
        plan = partial(_plan_whole, old, outline)
        if old is None:
            require_vacant(target)
            if append_dim is not None:
                variables = with_dim(outline, variables, append_dim)
        elif append_dim is not None:
            old = require_manifest(target)  # or damaged metadata would get a new checksum
            plan = partial(plan_append, target, old, outline, dim=append_dim)
        elif not overwrite:
            raise FileExistsError(
                f"there is an archive at {target.name} already: replace it with overwrite=True, "
                "extend it with append_dim=, or use another name"
            )
        try:
            _write(target, old, *plan(variables, pack=True))
        except InexactError:  # the values were edited, or do not fit the archive's integers
            _write(target, old, *plan(variables, pack=False))


def _plan_whole(
    old: Manifest | None, outline: Manifest, variables: dict[str, xr.Variable], *, pack: bool
) -> tuple[Manifest, list[Transfer]]:
    new, transfers = replace(outline, entries={}, version=needed_version(variables)), []
    compact = is_compact(variables)
    for path, variable in variables.items():
        key_encoding = old.free_key_encoding(path) if old else "default"
        entry = plan_entry(new, path, variable, key_encoding, pack=pack, compact=compact)
        new.entries[path], transfer = plan_transfer(entry, variable, new.version)
        transfers.append(transfer)
    return new, transfers


def _write(store: Store, old: Manifest | None, new: Manifest, transfers: list[Transfer]) -> None:
    with transaction(store, old, new) as writer:
        write_values(writer, transfers)
