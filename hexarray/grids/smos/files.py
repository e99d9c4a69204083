"""From a list, a glob or a folder to passes of one kind, each once, in time order."""

from __future__ import annotations

import glob
import os
import warnings
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from hexarray.grids.smos.product import PRODUCT_NAME, PRODUCT_TYPES, Product, Stamp, refusal
from hexarray.grids.smos.records import EARTH_EXPLORER_SUFFIXES, NETCDF_SUFFIXES, read_column

_SUFFIXES = (*NETCDF_SUFFIXES, *EARTH_EXPLORER_SUFFIXES, ".zip")


def is_one_file(source: object) -> bool:
    """Whether this names a single file, rather than a list, a glob or a folder."""
    return isinstance(source, str | os.PathLike) and Path(source).expanduser().is_file()


def find_files(source: object) -> list[Path]:
    """The absolute paths that a path, a glob, a folder or a list of them stands for."""
    several = isinstance(source, Iterable) and not isinstance(source, str | bytes)
    entries = source if several and not hasattr(source, "read") else [source]
    paths = list(dict.fromkeys(path for entry in entries for path in _expand(entry)))  # type: ignore[attr-defined]
    if not paths:
        raise ValueError("the list of files is empty: give a file, a glob or a folder")
    return paths


def in_time_order(products: list[Product]) -> list[Product]:
    """One product for each pass."""
    _check_one_type(products)
    for product in products:
        if product.start is None:
            raise refusal(
                product.path,
                "has no time: it lacks both Precise_Validity_Start and ESA's name. Restore "
                "either, or open it alone",
            )
    # Of twins, the one with the most variables comes first and is kept.
    ordered = sorted(products, key=lambda p: (p.start, -len(p.variables), p.path))
    passes = [_distinct(group) for _, group in groupby(ordered, key=lambda p: p.start)]
    if clash := next((same for same in passes if len(same) > 1), None):
        warnings.warn(
            f"{str(clash[0].path)!r} and {str(clash[1].path)!r} are named as different passes, but "
            f"their headers both start at {clash[0].start}. Such files are kept, so times repeat",
            stacklevel=3,
        )
    return [product for same in passes for product in same]


def _expand(entry: object) -> list[Path]:
    if not isinstance(entry, str | os.PathLike):
        raise TypeError(
            f"expected a path, a glob, a folder or a list of them, not {type(entry).__name__}"
        )
    text = os.fspath(entry)
    if "://" in text or not text:
        raise ValueError(f"{text!r} is no local path: download the files, and give their folder")
    path = Path(text).expanduser()
    if path.is_file():
        return [path.absolute()]
    matches = [path] if path.is_dir() else glob.glob(str(path), recursive=True)  # noqa: PTH207
    found = sorted(file for match in matches for file in _products_under(Path(match).absolute()))
    if not found:
        what = f"holds no {', '.join(_SUFFIXES)} file" if matches else "matches no file or folder"
        raise FileNotFoundError(f"{text!r} {what}")
    return found


def _products_under(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        if path.suffix.lower() in _SUFFIXES:
            yield path
        return
    for child in path.iterdir():
        leads_back = child.is_symlink() and path.resolve().is_relative_to(child.resolve())
        if not child.name.startswith(".") and not leads_back:
            yield from _products_under(child)


def _check_one_type(products: list[Product]) -> None:
    examples = {product.header.get("File_Type"): product.path for product in reversed(products)}
    found = [
        f"{str(examples[kind])!r} is {what} ({kind})"
        for kind, what in PRODUCT_TYPES.items()
        if kind in examples
    ]
    if len(found) > 1:
        raise ValueError(
            f"the files mix product types: {', and '.join(found)}. Open each type by itself, with "
            "a glob such as '*SMUDP2*' or '*OSUDP2*'"
        )


def _distinct(simultaneous: Iterable[Product]) -> list[Product]:
    """Of products whose headers start together, those that are not the same pass again."""
    kept: dict[str | None, Product] = {}
    for product in simultaneous:
        named = PRODUCT_NAME.search(product.path.name)
        start = named["start"].upper() if named else None
        if not kept or (start and start not in kept and None not in kept):
            kept[start] = product
            continue
        first = kept.get(start) or next(iter(kept.values()))
        if not (_same_name(first, product) or _same_values(first, product)):
            raise ValueError(
                f"{str(first.path)!r} and {str(product.path)!r} both start at {first.start} but "
                "differ, as two versions of a pass do: leave one out, so that it counts once"
            )
    return list(kept.values())


def _same_name(*products: Product) -> bool:
    """Whether these are one product of ESA's, in two forms or two places."""
    first, second = (PRODUCT_NAME.search(product.path.name) for product in products)
    return bool(first and second and first[0].upper() == second[0].upper())


def _same_values(*products: Product) -> bool:
    first, second = (Stamp.of(product.path) for product in products)
    return all(
        np.array_equal(read_column(first, name)[0], read_column(second, name)[0], equal_nan=True)
        for name in set(products[0].variables).intersection(products[1].variables)
    )
