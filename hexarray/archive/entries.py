"""One variable of an archive, to and from its zarr metadata and the marker's notes on it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from hexarray.archive.arrays import StoredArray
from hexarray.archive.attributes import join_attrs, split_attrs, typed
from hexarray.archive.chunk_sets import ChunkSet
from hexarray.archive.forms import Form, parse_form


@dataclass(frozen=True)
class Entry:
    """A variable of an archive."""

    array: StoredArray
    form: Form
    attrs: dict[Hashable, Any]
    encoding: dict[str, Any]


def describe_entry(entry: Entry, version: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The zarr metadata of a variable, and the notes on it."""
    array, form = entry.array, entry.form
    plain, exact = split_attrs(entry.attrs, array.path)
    exact += [[key, typed(entry.attrs[key])] for key in plain.keys() & form.attributes()]
    node = array.describe() | {"attributes": plain | form.attributes()}
    notes = form.notes() | {"attrs": exact, "encoding": entry.encoding, "extent": array.shape}
    notes = {key: value for key, value in notes.items() if value}
    if array.stored is not None:
        notes["runs"] = array.stored.runs()
    if version > 1 and form.dtype == array.codec.dtype:
        del notes["dtype"]
    return essence(node) if version > 1 else node, notes


def parse_entry(path: str, node: Any, notes: Any) -> Entry:
    """The inverse of `describe_entry`."""
    array, attributes = StoredArray.parse(path, node), node.get("attributes", {})
    if array.shape != (extent := tuple(notes.get("extent", ()))):
        raise ValueError(f"it claims the shape {array.shape}, but was written with {extent}")
    if "runs" in notes:
        array = replace(array, stored=ChunkSet.parse(array.grid, notes["runs"]))
    form = parse_form(notes, attributes, array.codec.dtype)
    plain = {key: value for key, value in attributes.items() if key not in form.attributes()}
    return Entry(array, form, join_attrs(plain, notes.get("attrs", [])), notes.get("encoding", {}))


def check_sizes(arrays: list[StoredArray]) -> None:
    """Refuse arrays of one group that disagree on the size of a dim."""
    sizes: dict[str, int] = {}
    for array in arrays:
        for dim, size in zip(array.dims, array.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                raise ValueError(
                    f"the shape {array.shape} of {array.path} claims the size {size:,} along "
                    f"{dim!r}, and another array the size {sizes[dim]:,}"
                )


def essence(node: Any) -> dict[str, Any]:
    """A node's metadata, less the defaults, which zarr may add or drop when it writes it again."""
    if node.get("chunk_key_encoding") == {"name": "default", "configuration": {"separator": "/"}}:
        node = node | {"chunk_key_encoding": {"name": "default"}}
    optional = ("attributes", "dimension_names", "storage_transformers")
    return {
        name: value
        for name, value in node.items()
        if name != "consolidated_metadata" and (value or name not in optional)
    }
