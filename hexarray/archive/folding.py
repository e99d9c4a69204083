"""Names that are one on a disk that ignores case, as those of macOS and Windows do."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable

from hexarray.archive.stores import Store


def name_clash(store: Store, paths: Iterable[str], known_key: str) -> str | None:
    """Says which two paths this store cannot tell apart, if any. It must hold `known_key`."""
    spellings: dict[str, str] = {}
    for path in sorted(paths):
        # Such disks also ignore how accents are encoded, or a final dot or space.
        steps = unicodedata.normalize("NFD", path.casefold()).split("/")
        twin = spellings.setdefault("/".join(step.rstrip(". ") for step in steps), path)
        if twin != path:
            if store.read(known_key.upper(), 0, 1) is None:
                return None
            return f"{twin} and {path} are one name on this disk, which ignores case"
    return None
