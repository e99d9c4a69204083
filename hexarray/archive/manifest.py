"""The root's ``zarr.json``, which describes a whole archive. Writing it commits the archive."""

from __future__ import annotations

import json
import re
import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from google_crc32c import value as crc32c

from hexarray.archive.attributes import join_attrs, split_attrs, typed, untyped
from hexarray.archive.entries import Entry, check_sizes, describe_entry, essence, parse_entry
from hexarray.archive.errors import ArchiveError, damaged
from hexarray.archive.folding import name_clash
from hexarray.archive.stores import Span, Store

#: The latest version. An archive has the lowest that can describe it.
FORMAT_VERSION = 2

MARKER = "zarr.json"

#: The key that exists while a write is under way, or after one was killed.
JOURNAL = "hexarray.pending"

_VERSION, _IDENTITY, _CONTENTS = "hexarray_format_version", "hexarray_id", "hexarray"

# The identity comes this early in the marker, so that a reader can check it with a short read.
_HEAD = 256
_FINDS_IDENTITY = re.compile(rb'"hexarray_id"\s*:\s*"(\w+)"')


def new_token() -> str:
    """A name that nothing else has."""
    return uuid.uuid4().hex


def child(group: str, name: str) -> str:
    """The path of a group's member. The root's path is empty."""
    return f"{group}/{name}" if group else name


def without_own_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attrs of a group, less those of an archive's root, which plain xarray hands on."""
    own = (_VERSION, _IDENTITY, _CONTENTS) if _VERSION in attrs else ()
    return {key: value for key, value in attrs.items() if key not in own}


@dataclass(frozen=True)
class Group:
    """A Dataset of an archive, or a node of its tree."""

    data_vars: list[str]
    coords: list[str]
    attrs: dict[Hashable, Any]


@dataclass(frozen=True)
class Manifest:
    """All about an archive but its chunks.

    `identity` outlasts an append and `revision` does not. `name` is a DataArray's.
    """

    kind: str
    name: Hashable
    groups: dict[str, Group]
    entries: dict[str, Entry]
    version: int
    identity: str = field(default_factory=new_token)
    revision: str = field(default_factory=new_token)

    def marker(self) -> bytes:
        """The root's ``zarr.json``."""
        nodes: dict[str, Any] = {}
        notes: dict[str, Any] = {}
        for path, group in self.groups.items():
            plain, exact = split_attrs(group.attrs, path or "the root")
            if group.coords:
                plain["coordinates"] = " ".join(group.coords)
            nodes[path] = {"zarr_format": 3, "node_type": "group", "attributes": plain}
            notes[path] = {"data_vars": group.data_vars, "coords": group.coords, "attrs": exact}
        for path, entry in self.entries.items():
            nodes[path], notes[path] = describe_entry(entry, self.version)

        root = nodes.pop("")
        notes = {path: note for path, note in notes.items() if note}
        contents = {"kind": self.kind, "name": typed(self.name), "revision": self.revision}
        own = {_VERSION: self.version, _IDENTITY: self.identity}
        root["attributes"] = own | root["attributes"] | {_CONTENTS: contents | {"nodes": notes}}
        root["consolidated_metadata"] = {
            "kind": "inline",
            "must_understand": False,
            "metadata": nodes,
        }
        root["attributes"][_CONTENTS]["checksum"] = _checksum(root)
        return _dump(root)

    def members(self) -> list[str]:
        """The paths of the variables of all groups."""
        groups = self.groups.items()
        return [child(path, name) for path, one in groups for name in one.data_vars + one.coords]

    def is_coord(self, path: str) -> bool:
        """Whether a variable is a coordinate."""
        group, _, name = path.rpartition("/")
        return name in self.groups[group].coords

    def free_key_encoding(self, path: str) -> str:
        """That of zarr's two ways to name the chunks of `path` which this archive does not use."""
        entry = self.entries.get(path)
        taken = entry.array.key_encoding == "default" if entry else child(path, "c") in self.entries
        return "v2" if taken else "default"

    def keeps(self, key: str) -> bool:
        """Whether a key is the metadata or a chunk of one of this archive's nodes."""
        path, _, last = key.rpartition("/")
        if last == MARKER:
            return path in self.groups or path in self.entries
        while path and path not in self.entries:
            path = path.rpartition("/")[0]
        return bool(path) and self.entries[path].array.owns(key)


def copies_of(marker: bytes) -> dict[str, bytes]:
    """The ``zarr.json`` of each node below the root, by key."""
    nodes = json.loads(marker)["consolidated_metadata"]["metadata"]
    return {child(path, MARKER): _dump(node) for path, node in nodes.items()}


def read_manifest(store: Store) -> Manifest | None:
    """What was committed last, or None if the store holds no archive."""
    root = _read_marker(store)
    return None if root is None else _parse(root, store)


def require_manifest(store: Store) -> Manifest:
    """The archive in a store, if all its metadata is sound."""
    manifest, faults = inspect_manifest(store)
    if faults:
        raise damaged(store.name, faults[0])
    return manifest


def inspect_manifest(store: Store) -> tuple[Manifest, list[str]]:
    """The archive in a store, and a line for each ``zarr.json`` that is missing or damaged."""
    seen = None
    while (root := _read_marker(store)) is not None:
        manifest = _parse(root, store)
        if clash := name_clash(store, [*manifest.groups, *manifest.entries], MARKER):
            return manifest, [f"{clash}, so one has taken the other's place"]
        faults = _stale_copies(store, root["consolidated_metadata"]["metadata"])
        if root["attributes"][_CONTENTS].get("checksum") != _checksum(root):
            return manifest, [*faults, f"{MARKER} is damaged: its checksum is wrong"]
        # The copies change before a commit, so they may differ from it until the journal goes.
        if not faults or store.read(JOURNAL) is not None:
            return manifest, []
        if seen == (manifest.revision, faults):  # or else a write may have ended meanwhile
            return manifest, faults
        seen = manifest.revision, faults
    if store.read(JOURNAL) is not None:
        raise ArchiveError(
            f"the write to {store.name} has not finished: wait for it, or save again"
        )
    if store.read(MARKER) is not None or store.read(".zgroup") is not None:
        raise ArchiveError(
            f"{store.name} is a zarr store but no hexarray archive: open it with xarray.open_zarr"
        )
    if Path(store.name).is_file():
        raise NotADirectoryError(
            f"{store.name} is a file, and an archive is a folder: if it is a zipped one, unpack it "
            "or give zarr.storage.ZipStore(path)"
        )
    raise FileNotFoundError(f"there is no archive at {store.name}: hexarray.save writes one")


def require_unchanged(store: Store, identity: str) -> None:
    """Refuse to go on reading an archive that is no longer the one that was opened."""
    for stop in (_HEAD, None):
        found = _FINDS_IDENTITY.search(store.read(MARKER, 0, stop) or b"")
        if found and found[1] == identity.encode():
            return
    raise ArchiveError(f"{store.name} was replaced or removed after it was opened: open it again")


def _dump(node: Any, *, sort_keys: bool = False) -> bytes:
    return json.dumps(node, separators=(",", ":"), sort_keys=sort_keys).encode()


def _checksum(root: dict[str, Any]) -> int:
    """Of all in the marker that has no copy to be compared with, however the JSON is laid out."""
    contents = {**root["attributes"][_CONTENTS], "checksum": None}
    attributes = root["attributes"] | {_CONTENTS: contents}
    nodes = root["consolidated_metadata"] | {"metadata": None}
    covered = root | {"attributes": attributes, "consolidated_metadata": nodes}
    return int(crc32c(_dump(covered, sort_keys=True)))


def _read_marker(store: Store) -> Any:
    text = store.read(MARKER)
    if text is None:
        return None
    try:
        root = json.loads(text)
        version = root.get("attributes", {}).get(_VERSION)
    except (ValueError, AttributeError, RecursionError) as error:
        raise ArchiveError(
            f"{MARKER} of {store.name} is damaged ({error}): restore or remove the store"
        ) from None
    if version is not None and (type(version) is not int or not 1 <= version <= FORMAT_VERSION):
        raise ArchiveError(
            f"{store.name} has the format version {version!r}, and this release of hexarray knows "
            f"only the versions 1 to {FORMAT_VERSION}: use a newer release"
        )
    return None if version is None else root


def _stale_copies(store: Store, nodes: dict[str, Any]) -> list[str]:
    keys = {child(path, MARKER): node for path, node in nodes.items()}
    faults = []
    for (key, node), text in zip(keys.items(), store.read_many(map(Span, keys)), strict=True):
        if text is None:
            faults.append(f"{key} is missing")
            continue
        try:
            copy, original = essence(json.loads(bytes(text))), essence(node)
        except (ValueError, AttributeError, RecursionError):
            faults.append(f"{key} is damaged")
            continue
        if differing := [name for name in copy | original if copy.get(name) != original.get(name)]:
            claim = f"{differing[0]} {str(copy.get(differing[0]))[:80]}"
            faults.append(f"{key} is damaged: it claims the {claim}, unlike the root's {MARKER}")
    return faults


def _parse(root: Any, store: Store) -> Manifest:
    path = ""
    try:
        contents = root["attributes"][_CONTENTS]
        nodes = {"": root, **root["consolidated_metadata"]["metadata"]}
        groups, entries = {}, {}
        members = [
            child(group, name)
            for group, notes in contents["nodes"].items()
            for name in notes.get("data_vars", []) + notes.get("coords", [])
        ]
        for path, notes in ({member: {} for member in members} | contents["nodes"]).items():
            if path and {"", ".", ".."} & set(path.split("/")):
                raise ValueError("its path is not allowed")
            if "data_vars" in notes:
                groups[path] = _parse_group(nodes[path], notes)
            else:
                entries[path] = parse_entry(path, nodes[path], notes)
        for path, group in groups.items():
            check_sizes(
                [entries[child(path, name)].array for name in group.coords + group.data_vars]
            )
        path = ""
        if contents["kind"] not in ("DataArray", "Dataset", "DataTree") or path not in groups:
            raise ValueError(f"the kind {contents['kind']!r} is unknown")
        tokens = str(root["attributes"][_IDENTITY]), str(contents["revision"])
        name, version = untyped(contents["name"]), root["attributes"][_VERSION]
        return Manifest(contents["kind"], name, groups, entries, version, *tokens)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ArchiveError(
            f"the metadata of {store.name} is damaged at {path or 'the root'}: {cause}"
        ) from None


def _parse_group(node: Any, notes: Any) -> Group:
    plain = without_own_attrs(node.get("attributes", {}))
    plain.pop("coordinates", None)
    return Group(notes["data_vars"], notes["coords"], join_attrs(plain, notes["attrs"]))
