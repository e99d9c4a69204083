"""Flags by name, as CF's ``flag_meanings``, ``flag_masks`` and ``flag_values`` describe them."""

from __future__ import annotations

from collections.abc import Hashable
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np
import xarray as xr


class FlagPlace(NamedTuple):
    """The `variable` of a Dataset that holds a flag, and the flag's `name` as it is spelt there."""

    variable: Hashable
    name: str


def flag_names(words: xr.DataArray | xr.Variable) -> list[str]:
    """The names of the flags that a variable holds."""
    meanings = words.attrs.get("flag_meanings", "")
    return meanings.split() if isinstance(meanings, str) else list(map(str, meanings))


def flag(words: xr.DataArray, name: str) -> xr.DataArray:
    """True where the flag `name` is raised, and false elsewhere and in a gap."""
    owner = "the image" if words.name is None else repr(words.name)
    if not (names := flag_names(words)):
        raise ValueError(
            f"{owner} names no flags: it lacks the attr flag_meanings. Give a variable of flags, "
            "or set that attr and flag_masks or flag_values"
        )
    if not (found := _spellings(name, names)):
        raise _unknown(name, {owner: names})
    masks, values = (_numbers(words, key, owner) for key in ("flag_masks", "flag_values"))
    if masks is None and values is None:
        raise ValueError(f"{owner} has neither of the attrs flag_masks and flag_values: set one")
    at = names.index(found[0])
    if masks is not None and not masks[at]:
        raise ValueError(
            f"the mask of {found[0]} in {owner} is 0, as when it is stored in too few bits: "
            "correct the attr flag_masks. hexarray.open_smos does that for SMOS products"
        )

    data = words.data
    integers = data if data.dtype.kind in "iu" else _as_integers(words, masks, values, owner)
    if masks is not None:
        integers = integers & masks[at].astype(integers.dtype)
    raised = integers != 0 if values is None else integers == values[at].astype(integers.dtype)
    if data.dtype.kind == "f":
        raised = raised & (data == data)
    elif "_FillValue" in words.attrs:
        raised = raised & (data != words.attrs["_FillValue"])
    return xr.DataArray(raised, words.coords, words.dims, name=found[0])


def find_flag(dataset: xr.Dataset, name: str) -> FlagPlace:
    """Which variable holds a flag. If several do, `name` must read ``variable:flag``."""
    known = {key: names for key, one in dataset.variables.items() if (names := flag_names(one))}
    if not known:
        raise ValueError(
            f"there is no flag {name!r}: none of the variables {', '.join(map(str, dataset))} has "
            "the attr flag_meanings. Use a file that has the flags, such as a full product"
        )
    variable, _, bare = _text(name).partition(":")
    if bare and variable in known:
        known, name = {variable: known[variable]}, bare
    places = [
        FlagPlace(key, one) for key, names in known.items() for one in _spellings(name, names)[:1]
    ]
    if not places:
        raise _unknown(name, {repr(key): names for key, names in known.items()})
    if len(places) > 1:
        choices = ", ".join(f"{place.variable}:{place.name}" for place in places)
        raise ValueError(f"several variables have the flag {name!r}: give one of {choices}")
    return places[0]


def _text(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"a flag is given by its name, such as 'FL_FOREST', not as {name!r}")
    return name


def _spellings(name: str, names: list[str]) -> list[str]:
    """The name itself, or else the only one that differs from it in case alone."""
    alike = [one for one in names if one.casefold() == _text(name).casefold()]
    return [name] if name in alike else alike if len(alike) == 1 else []


def _unknown(name: str, known: dict[str, list[str]]) -> ValueError:
    spellings = {one.upper(): one for names in known.values() for one in names}
    near = "".join(
        f" (is {spellings[one]} meant?)" for one in get_close_matches(name.upper(), spellings, 1)
    )
    listed = "; ".join(f"{owner} has {', '.join(names)}" for owner, names in known.items())
    return ValueError(f"there is no flag {name!r}{near}: {listed}")


def _numbers(words: xr.DataArray, key: str, owner: str) -> np.ndarray | None:
    """An attr with an integer for each flag. Formats that have only text give it as text."""
    if (given := words.attrs.get(key)) is None:
        return None
    if isinstance(given, str):
        given = [int(word) for word in given.strip("[]{}()").replace(",", " ").split()]
    numbers, count = np.ravel(given), len(flag_names(words))
    if numbers.size != count or numbers.dtype.kind not in "iuf" or (numbers % 1).any():
        raise ValueError(
            f"{owner} has {count} flag_meanings, but its {key} are {numbers.tolist()}: give it "
            "one whole number for each"
        )
    if numbers.dtype.kind == "i" and words.dtype.kind == "u":
        return numbers.astype(f"u{numbers.itemsize}")  # the highest bit is no sign
    return numbers.astype(np.int64) if numbers.dtype.kind == "f" else numbers


def _as_integers(words: xr.DataArray, masks: Any, values: Any, owner: str) -> Any:
    """Flags that `where` or a fill value made floats, with 0 in the gaps."""
    if words.dtype.kind not in "bf":
        raise TypeError(f"{owner} holds {words.dtype}, and flags are integers")
    largest = max(abs(int(number)) for number in (values if masks is None else masks))
    if words.dtype.kind == "f" and largest >= 2 ** (np.finfo(words.dtype).nmant + 1):
        raise ValueError(
            f"{owner} is {words.dtype}, which has too few bits for its flags: take the flag from "
            "the integers, before they are converted"
        )
    if words.chunks:
        return words.data.map_blocks(_whole, owner, meta=np.empty((0,) * words.ndim, np.int64))
    return _whole(words.data, owner)


def _whole(values: np.ndarray, owner: str) -> np.ndarray:
    values = np.nan_to_num(values)
    if (values % 1).any():
        raise ValueError(
            f"{owner} holds fractions, as after a mean or a filter, which are no flags: take the "
            "flag first"
        )
    return values.astype(np.int64)
